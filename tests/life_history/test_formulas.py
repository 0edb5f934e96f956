"""What a life history says when growth or mortality follows a formula."""

import shlex

import numpy as np
import pytest

import jaxgrowth as jg
from tests.surveys import model_and_data, survey


@pytest.mark.slow
def test_a_formula_for_z_alone_is_reported_as_such(tmp_path):
    table = survey(5, fish=1500, dated=False).dropna(subset="read1").query("sex != 'U'")
    table = table[(table.sex == "F") | (table.read1 < 6) | (table.index % 3 == 0)]
    fit = jg.fit(*model_and_data(table, life=True, formula="z ~ sex"))
    checks = {check.name: check for check in fit.checks}
    assert checks["shape"].passed  # the sexes differ in size, which is no fault of the shape
    assert not checks["groups"].passed

    fit.write(tmp_path / "out")
    assert "total mortality where sex is F" in (tmp_path / "out/summary.csv").read_text()
    assert not (tmp_path / "out/covariates.png").exists()
    (figure,) = (plot.draw() for plot in fit._document().plots if plot.name == "mortality")
    typical = fit.estimate["z"] * np.exp(fit.estimate["log_z_sex_M"] * (table.sex == "M").mean())
    labels = figure.axes[0].get_legend_handles_labels()[1]
    assert f"z = {typical:.3f} at the mean covariates" in labels


@pytest.mark.slow
def test_with_unsexed_fish_the_remedy_for_another_column_can_be_followed():
    table = survey(6, fish=900, dated=False).drop(columns=["temperature", "year", "part"])
    table["lake"] = np.where(table.index % 2, "North", "South")
    table["weight"] *= np.where(table.lake == "North", 1.3, 1.0)
    model, data = model_and_data(table, life=True, formula="linf ~ sex", unknown=True)
    failed = {check.name: check for check in jg.fit(model, data).checks}["groups"]
    flag, choice = shlex.split(failed.remedy.split(",")[0])
    assert (flag, choice.split("=")[0]) == ("--where", "lake")
    data = jg.read_life_history(table, where=choice, unknown_group="U")
    again = jg.fit(model, data)
    assert again.converged
    assert not any("lake" in check.finding for check in again.checks if not check.passed)


@pytest.mark.parametrize("formula", ["a50 ~ sex", ["linf ~ sex", "weight_b ~ sex"]])
def test_maturity_and_weight_take_no_formula(formula):
    with pytest.raises(jg.InputError, match="fit each group with --by"):
        jg.LifeHistory(formula=formula)
