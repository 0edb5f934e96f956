"""Scenarios that share calls as on a GPU, and the plan that a dry run shows."""

import json

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.engine.runtime import devices
from jaxgrowth.study.packs import Lane
from jaxgrowth.study.shards import Part, filled

SHIFTED = """
import equinox as eqx, jax, jaxgrowth as jg

class Source(eqx.Module):
    shift: float

    def draw(self, key):
        return self.shift + jax.random.normal(key, (20,)), {"mu": 0.0, "shift": self.shift}

    def view(self, data, times):
        return times * data + (1 - times) * self.shift

class Shifted(jg.UnitModel):
    shift: float

    def parameters(self):
        return {"mu": jg.Parameter()}

    def starts(self, y):
        return [{"mu": 0.0}]

    def loglik(self, p, y):
        return jax.scipy.stats.norm.logpdf(y, p["mu"] + self.shift)
"""


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    """Three scenarios, whose simulators and models differ in a number."""
    (path := tmp_path_factory.mktemp("packs") / "shifted.py").write_text(SHIFTED)
    method = {"name": "ml", "model": f"{path}:Shifted", "from_simulator": {"shift": "shift"}}
    return {
        "replicates": 10,
        "simulator": {"model": f"{path}:Source"},
        "grid": {"shift": [1.5, 50.0, -7.0]},
        "methods": [method, method | {"name": "doubled", "view": {"times": 2.0}}],
    }


@pytest.fixture
def calls(monkeypatch):
    """The replicates in each call."""
    made, tables = [], Lane.tables

    def watched(lane, parts, *rest):
        made.append(sum(part.size for part in parts))
        return tables(lane, parts, *rest)

    monkeypatch.setattr(Lane, "tables", watched)
    return made


@pytest.mark.versions
def test_packing_changes_no_result_and_resumes_any_run(
    shifted, store_study, assert_same, calls, monkeypatch
):
    in_turn = store_study(shifted, "b")
    assert np.abs(in_turn.to_frame()["bias"]).max() < 1
    store_study(shifted, "c", replicates=4)
    monkeypatch.setattr(devices, "abreast", lambda: True)
    calls.clear()
    assert_same(store_study(shifted), in_turn, rtol=1e-8)
    assert_same(store_study(shifted, "c"), in_turn, rtol=1e-8)
    assert calls == [30, 30, 18, 18]

    # Problems whose values the host reads go apart, each in a lane as narrow as it needs.
    monkeypatch.setattr("jaxgrowth.study.packs._mixes", lambda task: False)
    calls.clear()
    assert_same(store_study(shifted, "d"), in_turn, rtol=1e-8)
    assert calls == [10] * 6


def test_a_dry_run_counts_the_calls_that_a_run_makes(
    shifted, store_study, calls, tmp_path, monkeypatch
):
    def planned(**options):
        plan = jg.run_study(shifted, out=tmp_path / "a", dry_run=True, **options).to_dict()
        return [plan[key] for key in ("fits", "programs", "calls", "median_width")]

    assert planned(gpu_memory=40) == [60, 1, 2, 32]
    assert planned() == [60, 1, 6, 10]
    assert planned(shard="1/2") == [30, 1, 6, 5]
    assert not (tmp_path / "a").exists() and not calls
    store_study(shifted)
    assert len(calls) == 6
    assert (planned(), planned(replicates=11)) == ([0, 0, 0, 0], [6, 1, 6, 1])


def test_a_small_gpu_gets_narrower_calls_that_fit(small):
    small["methods"].pop()
    roomy, cramped = (
        jg.run_study(small, replicates=5000, dry_run=True, gpu_memory=size).to_dict()
        for size in (40, 0.25)
    )
    assert (roomy["calls"], roomy["median_width"]) == (1, 10240)
    assert cramped["peak_mb"] < 0.75 * 256 < roomy["peak_mb"]


def test_cope_punt_takes_a_call_for_each_method(cli):
    status, output, _ = cli("study", "run", "cope_punt", "--dry-run", "--gpu-memory", 40, "--json")
    plan = json.loads(output)
    assert (status, plan["fits"], plan["programs"], plan["calls"]) == (0, 8000, 2, 5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gpu-memory 40", "needs --dry-run"),
        ("--dry-run --gpu-memory 0", "above 0"),
        ("--dry-run --gpu-memory nan", "above 0"),
        ("--dry-run --gpu-memory 40 --device cpu", "Drop one"),
        ("--dry-run --gpu-memory 0.0001", "The GPU has"),
        ("--dry-run --workers 2", "one machine"),
    ],
)
def test_a_dry_run_refuses(flags, message, cli):
    status, _, errors = cli("study", "run", "cope_punt", *flags.split())
    assert status == 2 and message in errors


def test_filled():
    parts = [Part(0, 2, 5), Part(1, 0, 6)]
    assert list(filled(parts, 4)) == [[(0, 2, 5), (1, 0, 1)], [(1, 1, 5)], [(1, 5, 6)]]
