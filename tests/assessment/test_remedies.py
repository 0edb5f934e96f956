"""Blocks of selectivity, the total catch, and biology by read age."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.stocks import CHANGE, long_lived, selectivity
from jaxgrowth.engine.search.solve import space_of

AGES = np.arange(1, 31)
YOUNG = jg.AgeingMatrix.binned_normal(AGES, 0.12 * AGES, 0.85 * AGES)
MODEL = jg.Assessment(selectivity="flat:7", full_age=7, fbar="3:6")


def failed(fit):
    return {check.name: check.remedy for check in fit.checks if not check.passed}


@pytest.fixture(scope="module")
def shifted():
    tables, truth = long_lived(0, cv=0, mean_f=0.3, shift=2, total_cv=0.02)
    return jg.read_assessment(tables), truth


@pytest.fixture(scope="module")
def remedied(shifted):
    return jg.fit(MODEL, shifted[0], auto=True)


def test_a_change_of_selectivity_is_dated_and_remedied(shifted, remedied):
    data, truth = shifted
    assert failed(jg.fit(MODEL, data)) == {
        "residuals": f"--blocks {CHANGE}",
        "total_catch": "--total-catch 0.05",
    }
    assert not failed(remedied)
    np.testing.assert_allclose(remedied.derived["fbar"], truth["fbar"], rtol=0.2)
    np.testing.assert_allclose(remedied.derived["ssb"], truth["ssb"], rtol=0.12)
    table = remedied.to_frame("selectivity")
    assert table["from"].unique().tolist() == [1990, CHANGE]
    true = selectivity(AGES[:8], np.array([[0], [2]])).ravel()
    np.testing.assert_allclose(table.estimate, true, rtol=0.2)
    np.testing.assert_array_equal(remedied.derived["selectivity"], table.estimate[8:])


@pytest.mark.slow
def test_the_total_catch_is_matched_even_without_the_blocks(shifted):
    def gap(model):
        totals = jg.fit(model, shifted[0]).to_frame("total_catch")
        return (totals.expected / totals.observed - 1).abs().max()

    assert gap(dataclasses.replace(MODEL, total_catch=0.05)) < 0.05 < 0.2 < gap(MODEL)


def test_peels_may_cut_a_block_away(shifted):
    fit = jg.fit(dataclasses.replace(MODEL, blocks=[CHANGE, 2012]), shifted[0])
    assert fit.retrospective(4).peels.tolist() == [4] * 3
    assert fit.retrospective(4).mohn_rho.abs().max() < 0.2


def test_a_remedied_fit_is_saved_whole(remedied, tmp_path):
    remedied.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert loaded.to_dict() == remedied.to_dict()
    assert loaded.project(2).equals(remedied.project(2))


def test_the_score_has_mean_zero_with_blocks_and_a_total(shifted, remedied, x64):
    batch = jg.simulate(remedied.model, remedied.estimate, like=shifted[0], replicates=500, seed=1)
    model = remedied.model.bind(shifted[0])[0]
    space = space_of(model, None)

    def score(data, x):
        return jax.grad(lambda x: model.total(space.unpack(x), model.prepare(data), None)[0])(x)

    x = np.log(np.hstack(list(remedied.estimate.values())))
    scores = np.asarray(jax.jit(jax.vmap(score, (0, None)))(batch, x))
    assert np.abs(scores.mean(0) / scores.std(0) * 500**0.5).max() < 4


@pytest.mark.slow
def test_the_posterior_with_blocks_and_a_total_sits_on_the_fit(shifted, remedied):
    posterior = jg.sample(remedied.model, shifted[0], seed=1)
    assert posterior.status == "converged"
    ssb = posterior.to_dict()["ssb"]["estimate"]
    assert np.abs((ssb - remedied.derived["ssb"]) / remedied.derived_se["ssb"]).max() < 1
    tables = [each.to_frame("selectivity") for each in (posterior, remedied)]
    np.testing.assert_allclose(tables[0].estimate, tables[1].estimate, rtol=0.1)
    tables = [each.project(2) for each in (posterior, remedied)]
    np.testing.assert_allclose(tables[0].catch, tables[1].catch, rtol=0.15)
    assert 0.2 < posterior.check()["p_catch"] < 0.8


MISREAD = dataclasses.replace(MODEL, ageing_error=YOUNG, misread=("catch", "indices"))


def agency(*read):
    """A heavily fished stock, with these tables by read age."""
    options = {"matrix": YOUNG, "mean_f": 0.9, "noise": 0.1}
    tables, truth = long_lived(0, **options)
    tables |= {name: long_lived(0, by_read_age=True, **options)[0][name] for name in read}
    return tables, truth["ssb"]


def test_biology_by_read_age_is_questioned_until_it_gives_the_true_spawners():
    tables, ssb = agency("maturity", "stock_weight")
    choices = [{}, {"biology": "read"}, {"biology": "read", "ogive": "number"}]
    fits = [jg.fit(dataclasses.replace(MISREAD, **stated), tables) for stated in choices]
    remedies = [failed(fit).get("biology", "").partition(",")[0] for fit in fits]
    assert remedies == ["--biology read", "--ogive number", ""]
    unstated, read, counted = (abs(np.mean(f.derived["ssb"] / ssb) - 1) for f in fits)
    assert counted < 0.02 < 0.05 < read < 0.1 < 0.2 < unstated


@pytest.mark.parametrize(
    ("read", "stated"),
    [
        (["maturity"], {"biology": "read:maturity", "ogive": "number"}),
        (["stock_weight"], {"biology": "read:stock_weight"}),
        ([], {"biology": "true"}),
    ],
)
def test_each_table_may_be_by_read_age_or_not(read, stated):
    tables, ssb = agency(*read)
    model = dataclasses.replace(MISREAD, **stated)
    bound, data = model.bind(jg.read_assessment(tables))
    numbers = jg.fit(MISREAD, tables).estimate  # which no biology changes
    np.testing.assert_allclose(bound.derived(numbers, bound.prepare(data))["ssb"], ssb, rtol=0.02)


def test_exact_ages_leave_the_biology_as_it_is(shifted):
    fits = [jg.fit(dataclasses.replace(MODEL, biology=b), shifted[0]) for b in ("true", "read")]
    assert fits[0].reference_points == fits[1].reference_points


def test_each_period_has_its_own_matrix():
    tables, truth = long_lived(
        0, matrix=YOUNG, later_matrix=jg.AgeingMatrix.identity(AGES), noise=0.1
    )
    model = dataclasses.replace(MISREAD, biology="true")
    by_period, throughout = (
        jg.fit(dataclasses.replace(model, ageing_error=given), tables)
        for given in ({f"1990-{CHANGE - 1}": YOUNG}, YOUNG)
    )
    np.testing.assert_allclose(by_period.derived["ssb"], truth["ssb"], rtol=0.03)
    assert by_period.loglik > throughout.loglik + 100
    assert "Ages in trawl in 2005-2014 are taken as exact." in " ".join(str(by_period).split())


@pytest.mark.long
def test_thirty_indices_are_fitted_and_more_are_refused():
    tables, truth = long_lived(0, cv=0, mean_f=0.3)
    rng = np.random.default_rng(0)
    for j in range(30):
        index = {"year": truth["years"], "value": truth["ssb"] * rng.lognormal(0, 0.3, 25)}
        tables["indices"].append({"name": f"ship {j}", "kind": "ssb", "file": index})
    with pytest.raises(jg.InputError, match="30"):
        jg.read_assessment(tables)
    fit = jg.fit(MODEL, jg.read_assessment(tables, indices={31: "none"}))
    assert fit.converged
    np.testing.assert_allclose(fit.derived["ssb"], truth["ssb"], rtol=0.1)
