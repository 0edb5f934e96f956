import gc
import os
import sys
from pathlib import Path

import hypothesis
import jax
import pytest

import jaxgrowth as jg
from jaxgrowth.engine.runtime import programs as runtime
from jaxgrowth.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Tests, and the commands that they start, share compiled programs but not the user's own cache.
os.environ.setdefault("JAXGROWTH_CACHE", str(Path(__file__).resolve().parents[1] / ".jax_cache"))
jg.use_cache()
# The tests are mostly compiling. They compile single fits as the command line does, and batches
# likewise but with optimised machine code. Commands that they start compile as a user's do.
jax.config.update("jax_traceback_in_locations_limit", 0)
for call in (jg.fit, jg.sample):
    call.__kwdefaults__["_quick"] = True
runtime._CPU_OPTIONS |= runtime._QUICK_OPTIONS | {"xla_backend_optimization_level": 2}
gc.set_threshold(200_000)  # tracing makes many objects and little garbage

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run those marked long or slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow") or item.get_closest_marker("long"):
                item.add_marker(pytest.mark.skip(reason="slow: add --slow"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results, which sits beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("public data and reference results are not at ../shared")
    return SHARED


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line in this process, and gives its status, output and errors."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["jaxgrowth", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture
def x64():
    """Double precision, for tests that call traceable code directly."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def small():
    """A growth study that needs one compiled fit."""
    return {
        "replicates": 12,
        "seed": 3,
        "simulator": {
            "model": "population",
            **{"n": 128, "reads": 3, "linf": 500, "k": 0.15, "cv": 0.1, "read_cv": 0.1},
            **{"m": 0.25, "max_age": 30, "sigma_r": 0.6, "a50": 3, "width": 2},
        },
        "grid": {"n": [100, 128]},
        "methods": [
            {"name": ages, "model": "growth", "ages": ages, "error": "normal-cv"}
            for ages in ("first", "mean")
        ],
    }
