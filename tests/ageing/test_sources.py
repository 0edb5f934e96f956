"""From repeated reads to a matrix, and on to weights, an assessment, growth and studies."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.ageing.results.sources import draws_of
from jaxgrowth.study.config import Method
from jaxgrowth.study.methods import build_model

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
READS = EXAMPLES / "otoliths.csv"


@pytest.fixture(scope="module")
def readers():
    return jg.fit(jg.Readers(), READS)


@pytest.fixture(scope="module")
def folder(readers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reads")
    readers.save(folder / "readers.jg")
    shutil.copy(READS, folder)
    return folder


def test_every_source_gives_the_same_matrix(readers, folder):
    tables = (READS, pd.read_csv(READS), jg.read_ages(READS))
    for source in (readers, folder / "readers.jg", jg.ageing_matrix(readers), *tables):
        found = jg.Growth(matrix=source).matrix.probabilities
        np.testing.assert_allclose(found, readers.matrix().probabilities, atol=1e-6)


@pytest.mark.parametrize("name", ["readers.jg", "otoliths.csv"])
def test_a_method_of_a_study_takes_them_too(readers, folder, name):
    def built(model, key):
        return build_model(Method(name="a", model=model, **{key: name}), None, str(folder))

    stock, ages = jg.read_assessment(EXAMPLES / "weakfish"), range(1, 7)
    for matrix in (
        built("growth", "matrix").matrix,
        built("weight", "ageing_error").ageing_error["all"],
        built("assessment", "ageing_error").settled(stock).ageing_error["catch"],
    ):
        found, expected = (m.averaged().select(ages) for m in (matrix, readers.matrix()))
        np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=0.01)


def test_the_draws_have_the_uncertainty_of_the_fit(readers):
    draws = draws_of(readers, 30)[0].probabilities[:, 10]
    sd = np.sqrt(draws @ (np.arange(draws.shape[1]) - 10) ** 2 - 1 / 12)
    assert sd.mean() == pytest.approx(readers.derived["sd"][0, 10], rel=0.02)
    assert sd.std(ddof=1) == pytest.approx(readers.derived_se["sd"][0, 10], rel=0.1)


@pytest.mark.parametrize(
    ("kind", "source", "data", "name"),
    [
        (jg.Weight, "fishery", "weights.csv", "weight"),
        pytest.param(jg.Assessment, "catch", "weakfish", "ssb", marks=pytest.mark.slow),
    ],
)
@pytest.mark.long
def test_the_uncertainty_of_the_matrix_reaches_the_result(folder, kind, source, data, name):
    fit = jg.fit(kind(ageing_error={source: folder / "readers.jg"}), EXAMPLES / data)
    (draws,) = fit.model.ageing_error.values()

    def given(probabilities):
        matrix = jg.AgeingMatrix(probabilities, draws.true_ages, draws.read_ages)
        model = dataclasses.replace(fit.model, ageing_error={source: matrix}, ageing_draws=False)
        return jg.fit(model, fit.data)

    mean = given(draws.probabilities.mean(0))
    between = np.var([given(p).derived[name] for p in draws.probabilities], 0, ddof=1)
    np.testing.assert_allclose(fit.derived[name], mean.derived[name], rtol=1e-4)
    added = fit.derived_se[name] ** 2 - mean.derived_se[name] ** 2
    assert added.sum() == pytest.approx(between.sum(), rel=0.05)
    fit.save(folder / f"{name}.jg")
    assert (jg.load(folder / f"{name}.jg").derived_se[name] == fit.derived_se[name]).all()


def test_fish_older_than_any_repeated_read_need_the_matrix_carried_on(readers, folder, cli):
    fish = pd.read_csv(READS)
    fish.loc[0, ["read1", "read2", "read3"]] = 38
    data = jg.read_growth(fish)
    with pytest.raises(jg.InputError, match="--ages 0:AGE --write"):
        jg.Growth(matrix=readers).bind(data)
    cli("ageing", "matrix", folder / "readers.jg", "--ages", "0:40", "--write", folder / "new.csv")
    model = jg.Growth(matrix=folder / "new.csv")
    model.bind(data)
    assert model.matrix.probabilities[35] @ np.arange(41) == pytest.approx(35, abs=0.2)


def test_a_table_that_is_neither_says_so(tmp_path):
    (tmp_path / "fish.csv").write_text("length,weight\n" + "10.5,3.2\n" * 9)
    with pytest.raises(jg.InputError, match=r"As a matrix: .* As repeated reads: "):
        jg.ageing_matrix(tmp_path / "fish.csv")


def test_a_constant_sd_stays_constant_and_unbiased_past_the_last_age(cli):
    flags = ("--kind", "normal", "--sd", 1, "--ages", "1:8", "--stock-synthesis", "--max-age", 20)
    formula = cli("ageing", "matrix", *flags)[1]
    matrix = jg.AgeingMatrix.discrete_normal(range(1, 9), 1).stock_synthesis(20)
    for lines in (formula, matrix):
        mean, sd = np.loadtxt(lines.splitlines())[:, 9:]
        np.testing.assert_allclose(mean, np.arange(9, 21) + 0.5, atol=0.02)
        # Flooring the read adds a twelfth to its variance.
        np.testing.assert_allclose(np.sqrt(sd**2 + 1 / 12), 1, atol=0.02)
