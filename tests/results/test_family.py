"""Families come and go without a change to the core."""

import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.results import family

PACKAGE = Path(jg.__file__).parent
BUILT_ON = {"growth": ("life_history", "tags")}


class Waits(jg.UnitModel):
    def parameters(self):
        return {"mean": jg.Parameter(lower=0.0)}

    def starts(self, waits):
        return [{"mean": 1.0}]

    def loglik(self, p, wait):
        return jax.scipy.stats.expon.logpdf(wait, scale=p["mean"])


class WaitsFit(jg.Fit):
    _kind = "waits-fit"

    def _document(self):
        return dataclasses.replace(super()._document(), title=f"{len(self.data)} waits")

    @staticmethod
    def _store(model, data):
        return {"data": data}

    @staticmethod
    def _restore(content):
        return Waits(), content["data"]


@dataclasses.dataclass(frozen=True)
class Queue:
    mean: float

    def draw(self, key):
        return self.mean * jax.random.exponential(key, (50,)), {"mean": self.mean}


def test_a_family_from_outside_prints_saves_loads_and_runs_in_a_study(tmp_path, monkeypatch):
    monkeypatch.setattr(family, "_outside", [])
    parts = {"model": Waits, "fit": WaitsFit, "simulators": lambda: {"queue": Queue}}
    family.register(family.Family(name="waits", **parts))

    fit = jg.fit(Waits(), np.array([1.0, 2.0, 6.0]))
    assert fit.estimate["mean"] == pytest.approx(3)
    assert repr(fit).startswith("3 waits")
    fit.save(tmp_path / "waits.jg")
    assert repr(jg.load(tmp_path / "waits.jg")) == repr(fit)

    methods = [{"name": "ml", "model": "waits"}]
    config = {"replicates": 100, "simulator": {"model": "queue", "mean": 4.0}, "methods": methods}
    (row,) = jg.run_study(config).to_dict()["summary"]
    assert row["mean"] == pytest.approx(4, abs=4 * 4 / (50 * 100) ** 0.5)


REST = """
import pkgutil, sys, jaxgrowth
from jaxgrowth import *
from jaxgrowth.main import app
for module in pkgutil.walk_packages(jaxgrowth.__path__, "jaxgrowth."):
    if not module.name.endswith("__main__"):
        __import__(module.name)
print(jaxgrowth.__file__, [load(path).status for path in sys.argv[1:]])
print(*[command.name for command in app.registered_commands])
"""


@pytest.mark.parametrize(
    ("gone", "command"),
    [
        ("growth", "fit"),
        pytest.param("life_history", "life-history", marks=pytest.mark.slow),
        pytest.param("tags", "tags", marks=pytest.mark.slow),
        pytest.param("weight", "weight", marks=pytest.mark.slow),
        pytest.param("assessment", "assess", marks=pytest.mark.slow),
    ],
)
def test_the_rest_works_without_a_family(gone, command, tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "jaxgrowth")
    listed = copy / "families.py"
    for name in (gone, *BUILT_ON.get(gone, ())):
        shutil.rmtree(copy / name)
        listed.write_text(listed.read_text().replace(f'    "{name}",\n', ""))
    stored = Path(__file__).parents[1] / "stored" / "v1"
    fits = [path for path in stored.glob("*_fit.jg") if not path.name.startswith(gone)]
    done = subprocess.run(
        [sys.executable, "-c", REST, *fits],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    loaded, commands = done.stdout.splitlines() or pytest.fail(done.stderr)
    assert loaded == f"{copy / '__init__.py'} {['converged'] * len(fits)}"
    assert "devices" in commands.split() and command not in commands.split()
