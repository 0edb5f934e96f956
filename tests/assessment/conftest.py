from pathlib import Path

import pytest

import jaxgrowth as jg

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "weakfish"


@pytest.fixture(scope="session")
def stock():
    return jg.read_assessment(EXAMPLE)


@pytest.fixture(scope="session")
def fit(stock):
    return jg.fit(jg.Assessment(ageing_error="lognormal:0.15"), stock)


@pytest.fixture
def command(cli):
    return lambda *flags, path=EXAMPLE: cli("assess", path, *flags)
