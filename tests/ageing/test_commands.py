import json
import re
import shlex
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.main import app
from jaxgrowth.results.posterior import Posterior

ROOT = Path(__file__).resolve().parents[2]


def run(command):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.long
def test_the_docs_go_from_reads_to_stock_synthesis(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/guides/ageing.md").read_text(encoding="utf-8")
    commands = re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines()
    *_, growth, lines = (run(line.removeprefix("jaxgrowth ")) for line in commands)

    readers = jg.load("readers.jg")
    ranking = readers.to_frame("ranking")
    assert ranking["status"].tolist() == ["converged"] * 30
    assert ranking["aic"].min() == pytest.approx(readers.aic, abs=0.01)
    # Each option takes in the one before, so it cannot fit worse.
    loglik = ranking.pivot(index="bias", columns="sd", values="loglik")
    nested = ["constant-cv, shared", "linear-cv, shared", "curved-cv, shared", "curved-cv, each"]
    assert np.diff(loglik[nested]).min() > -0.01
    assert (loglik.loc["linear, each"] > loglik.loc["none"] - 0.01).all()
    assert "Status: converged" in growth and "matrix" in growth
    expected = np.loadtxt(readers.stock_synthesis(max_age=40).splitlines())
    np.testing.assert_allclose(np.loadtxt(lines.splitlines()), expected, rtol=1e-5)
    assert (tmp_path / "readers/matrix.png").exists()


def test_matrix_from_parameters_and_from_paired_reads(tmp_path):
    built = json.loads(run("ageing matrix --kind normal --sd 0.5 --shift 1 --ages 0:3 --json"))
    expected = jg.AgeingMatrix.discrete_normal(range(4), 0.5, 1)
    np.testing.assert_allclose(built["probabilities"], expected.probabilities)
    (tmp_path / "reads.csv").write_text("scale,otolith\n1,1\n1,2\n2,2\n2,2\n-999,2\n")
    counted = json.loads(run(f"ageing matrix '{tmp_path}/reads.csv' --age otolith,scale --json"))
    np.testing.assert_allclose(counted["probabilities"], [[1, 0], [1 / 3, 2 / 3]])


def test_matrix_of_a_posterior_is_the_mean_over_its_draws():
    cv = np.array([[0.05, 0.1], [0.2, 0.3]])
    posterior = Mock(
        spec=Posterior,
        _kind="growth-posterior",
        status="converged",
        model=jg.Growth(ages="classes", read_error="lognormal"),
        data=jg.GrowthData(length=[1.0, 2.0], reads=[[1, 2], [8, 7]]),
        draws={"read_cv": cv, "read_bias_2": 1 + cv},
    )
    each = [jg.AgeingMatrix.from_read_cv(range(9), v, bias=1 + v, lognormal=True) for v in cv.flat]
    mean = np.mean([m.probabilities for m in each], axis=0)
    np.testing.assert_allclose(jg.ageing_matrix(posterior, reader=2).matrix.probabilities, mean)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Give a file"),
        ("--kind normal --ages 1:6", "needs --sd"),
        ("--kind lognormal --sd 1 --ages 1:6", "takes no --sd"),
        ("--kind normal --sd 1 --ages 6:1", "FIRST:LAST"),
        ("--kind identity --ages 1:3 --frequencies 1,2", "frequencies has 2 values"),
    ],
)
def test_matrix_flags_that_do_not_fit(flags, words):
    with pytest.raises(jg.InputError, match=words):
        run(f"ageing matrix {flags}")


def test_a_saved_reader_fit_gives_stock_synthesis_its_own_mean_and_sd():
    path = ROOT / "tests/stored/v1/reader_fit.jg"
    fit, saved = jg.load(path), shlex.quote(str(path))
    for reader in (0, 1):
        command = f"ageing matrix {saved} --reader {fit.data.readers[reader]}"
        mean, sd = np.loadtxt(run(f"{command} --stock-synthesis").splitlines())
        ages = np.arange(len(sd))
        np.testing.assert_allclose(sd, fit.derived["sd"][reader], rtol=1e-5)
        np.testing.assert_allclose(mean, ages + 0.5 + fit.derived["bias"][reader], rtol=1e-5)
