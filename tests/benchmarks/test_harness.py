"""The benchmarks' report and kept rows, and the windows that Stan is given. No peer is run."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import jaxgrowth as jg
from benchmarks import __main__ as command
from benchmarks import classes, growth
from benchmarks.bands import banded
from benchmarks.cases import default_fit
from benchmarks.harness import Cost, Row
from benchmarks.report import report


def row(name, peer, seconds, agrees=True):
    ours, theirs = Cost(1.0, 1.0, 1.0, None), Cost(1.0, 1.0, seconds, None)
    return Row(name, peer, "fit", ours, theirs, agrees).summary()


def test_the_best_peer_that_agrees_leads_and_the_usual_one_follows():
    rows = [row("a", "usual", 200), row("b", "usual", 3), row("a", "scaled", 140)]
    rows += [row("a", "wrong", 2, agrees=False), row("a", "windowed", 20), row("b", "slower", 9)]
    table = [line.split("|") for line in report(rows, True, False).splitlines() if "| `" in line]
    assert [[cell.strip(" `") for cell in cells[1:4]] for cells in table] == [
        ["a", "windowed", "20"],
        ["a", "usual", "200"],
        ["a", "scaled", "140"],
        ["a", "wrong", "differs"],
        ["b", "usual", "3"],
        ["b", "slower", "9"],
    ]


@pytest.mark.parametrize("quick", [True, False])
def test_only_a_quick_run_is_marked_as_not_for_publishing(quick):
    assert ("not for publishing" in report([row("a", "tmb", 2)], True, quick)) == quick


def test_each_benchmarks_rows_are_kept_as_it_ends(tmp_path, monkeypatch, capsys):
    out = tmp_path / "rows"

    def spawn(name, job, quick):
        if name == "readers":
            assert json.loads((out / "weight.json").read_text())[0]["ratio"] == 7
            raise subprocess.CalledProcessError(1, name)
        return [row(name, "tmb", 7)], False

    monkeypatch.setattr(command, "_spawn", spawn)
    monkeypatch.setattr(sys, "argv", ["benchmarks", "weight", "readers", "--out", str(out)])
    with pytest.raises(SystemExit, match="failed: readers"):
        command.main()
    assert "| `weight`" in capsys.readouterr().out
    assert [path.name for path in out.iterdir()] == ["weight.json"]


@pytest.mark.parametrize("read_cv", [0.09, 0.1, 0.11])
def test_stans_bands_give_the_likelihood_of_every_class(read_cv):
    length, reads = (a[0] for a in classes.fish(1))
    p = {"linf": 500, "k": 0.2, "t0": -1, "cv": 0.1, "shape": 3, "scale": 3, "read_cv": 0.1}
    age = np.arange(np.ceil(1.5 * reads.max()) + 3)
    mean, sd = 500 * -np.expm1(-0.2 * (age + 1)), read_cv * np.maximum(age, 1)
    share = special.log_softmax(stats.gamma.logpdf(age + 0.5, 3, scale=3))
    low = np.where(reads > 0, reads - 0.5, -np.inf)[..., None]
    chance = stats.norm.cdf(reads[..., None] + 0.5, age, sd) - stats.norm.cdf(low, age, sd)
    joint = np.exp(share) * stats.norm.pdf(length[:, None], mean, 0.1 * mean) * chance.prod(1)

    # As `peers/default_posterior_windowed.stan` sums them.
    data, slope = banded(length, reads, p, len(age)), 1 / (0.1 * mean)
    tails = special.erfc(data["edge"] / read_cv)
    band = np.log(0.5 * (tails[data["near"] - 1] - tails[data["far"] - 1]))
    level = share + np.log(slope / np.sqrt(2 * np.pi)) - 50
    terms = np.concatenate([band, level, slope / 0.1, -0.5 * slope**2, [-100]])
    design, placed, total, cells = data["design"], terms[data["place"] - 1], 0, 0
    for fish, height, width in data["shape_of"]:
        left, design = np.split(design, [fish * height])
        right, placed = np.split(placed, [height * width])
        total += special.logsumexp(right.reshape(width, -1) @ left.reshape(height, -1), 0).sum()
        cells += fish * width
    assert total == pytest.approx(np.log(joint.sum(1)).sum(), abs=1e-3)
    assert cells < joint.size / 5


def test_the_default_fits_floor_counts_the_classes_that_matter():
    bound, rows = jg.Growth().bind(jg.GrowthData(*(a[0] for a in classes.fish(1))))
    truth = np.array([5.7, 6.1, 0.2, *np.log([0.1, 3, 3, 0.1])])
    assert 4 < float(default_fit._cells_needed(bound, rows, truth, quick=True)) / 500 < 12


def test_a_peer_gets_our_start_on_its_own_scale():
    job = growth.peer_job(
        SimpleNamespace(model=jg.Growth(), data=jg.GrowthData(*classes.fish(2))), 2
    )
    np.testing.assert_allclose(np.exp(job["start"]["log_read_cv"]), 0.1, rtol=0.2)
    np.testing.assert_allclose(np.exp(job["start"]["log_mean"]), 9, rtol=0.2)
