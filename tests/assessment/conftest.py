import sys
from pathlib import Path

import pytest

import jaxgrowth as jg
from jaxgrowth.cli.main import main

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "weakfish"


@pytest.fixture(scope="session")
def stock():
    return jg.read_assessment(EXAMPLE)


@pytest.fixture(scope="session")
def fit(stock):
    return jg.fit(jg.Assessment(ageing_error="lognormal:0.15"), stock)


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*flags, path=EXAMPLE):
        monkeypatch.setattr(sys, "argv", ["jaxgrowth", "assess", str(path), *map(str, flags)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
