from pathlib import Path

import hypothesis
import jax
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results, which sits beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("public data and reference results are not at ../shared")
    return SHARED


@pytest.fixture
def x64():
    """Double precision, for tests that call traceable code directly."""
    with jax.enable_x64(True):
        yield
