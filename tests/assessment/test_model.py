import jax
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.assessment.model import reference
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.notices import texts

YEARS, AGES, M = np.arange(2000, 2014), np.arange(2, 7), 0.3
WEIGHT = np.array([0.3, 0.7, 1.2, 1.6, 2.2])
MATRIX = jg.AgeingMatrix.binned_normal(AGES, 0.4)
MODEL = jg.Assessment(ageing_error=MATRIX, misread=["catch", 1], full_age=5)
RNG = np.random.default_rng(0)
TRUTH = {
    "f": RNG.uniform(0.2, 0.9, len(YEARS)),
    "s": np.array([0.1, 0.5, 0.9, 0.7]),
    "recruits": RNG.lognormal(8, 0.5, len(YEARS)),
    "initial": np.array([2000.0, 900, 500, 700]),
    "q_1": np.array([0.02, 0.03]),
    "q_2": np.array([0.5]),
    "q_3": np.array([0.1]),
    "q_4": np.array([0.2]),
}
SIGMAS = {f"sigma_{j}": 0.2 for j in ("catch", 1, 2, 3, 4)}


@pytest.fixture(scope="module")
def exact():
    """Every kind of index without noise, by the textbook's loops. Some cells are missing."""
    fishing = TRUTH["f"][:, None] * np.insert(TRUTH["s"], 3, 1)
    z, n = fishing + M, np.zeros((len(YEARS), len(AGES)))
    n[:, 0], n[0, 1:] = TRUTH["recruits"], TRUTH["initial"]
    for y in range(len(YEARS) - 1):
        for a in range(len(AGES)):
            n[y + 1, min(a + 1, len(AGES) - 1)] += n[y, a] * np.exp(-z[y, a])
    catch = fishing / z * n * (1 - np.exp(-z)) @ MATRIX.probabilities
    catch[3, 1], catch[5, 4], catch[7, 0] = 0, -1, -999
    trawl = (n * np.exp(-0.5 * z) * [0.02, 0.02, 0.03, 0.03, 0.03]) @ MATRIX.probabilities
    indices = [
        {"file": {"year": YEARS, "3": trawl[:, 1], "4": trawl[:, 2]}, "timing": 0.5},
        {"file": {"year": YEARS, "index": 0.5 * n[:, 0]}, "kind": "recruits"},
        {"file": {"year": YEARS, "index": 0.1 * n.sum(1)}, "kind": "numbers"},
        {"file": {"year": YEARS[4:], "index": 0.2 * n[4:] @ WEIGHT}, "kind": "biomass"},
    ]
    tables = {"catch": {"year": YEARS, **dict(zip(AGES, catch.T, strict=True))}, "indices": indices}
    return jg.read_assessment({**tables, "mortality": M, "maturity": 1, "stock_weight": WEIGHT}), n


def test_noise_free_data_return_the_truth(exact):
    fit = jg.fit(MODEL, exact[0], fix=SIGMAS)
    assert fit.converged
    for name, value in TRUTH.items():
        np.testing.assert_allclose(fit.estimate[name], value, rtol=1e-4)
    np.testing.assert_allclose(fit.derived["ssb"], exact[1] @ WEIGHT, rtol=1e-4)
    sources = fit.to_dict()["sources"]
    assert (sources["missing"], sources["zeros"]) == ([3, 0, 0, 0, 0], [1, 0, 0, 0, 0])


def test_a_sigma_that_runs_to_zero_is_a_failure(exact):
    noisy = {**TRUTH, **SIGMAS, "sigma_2": 0.05, "sigma_3": 0.3}
    fits = [jg.fit(MODEL, jg.simulate(MODEL, noisy, like=exact[0], seed=s)) for s in range(3)]
    failed = [fit for fit in fits if not fit.converged]
    assert failed
    for fit in fits:
        least = min(fit.estimate[name] for name in SIGMAS)
        assert fit.converged == (least > 0.01)
    assert "ran to 0" in " ".join(failed[0].warnings)
    assert failed[0].to_dict()["risk"] == {"overfishing": None, "overfished": None}


def test_the_score_of_simulated_data_has_mean_zero(exact, x64):
    batch = jg.simulate(MODEL, {**TRUTH, **SIGMAS}, like=exact[0], replicates=500, seed=1)
    model = MODEL.bind(exact[0])[0]
    space = space_of(model, None)

    def score(data, x):
        return jax.grad(lambda x: model.total(space.unpack(x), model.prepare(data), None)[0])(x)

    x = np.log(np.hstack([*TRUTH.values(), *SIGMAS.values()]))
    scores = np.asarray(jax.jit(jax.vmap(score, (0, None)))(batch, x))
    assert np.abs(scores.mean(0) / scores.std(0) * 500**0.5).max() < 4


def test_results_do_not_depend_on_which_selectivity_is_fixed(fit, stock):
    other = jg.fit(jg.Assessment(ageing_error="lognormal:0.15", full_age=2), stock)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    np.testing.assert_allclose(other.derived["f_max"], fit.estimate["f"], rtol=1e-4)
    assert other.to_frame("parameters")["parameter"][26:28].tolist() == ["s[1]", "s[3]"]


def test_a_year_without_ages_is_fitted_and_named(fit, stock):
    catch = stock.catch.copy()
    catch[10] = -1
    table = {"year": stock.years, **dict(zip(stock.ages, catch.T, strict=True))}
    warning = texts(
        jg.read_assessment({"catch": table, "mortality": 0.2, "maturity": 1}).origin.warnings
    )
    assert "catch has no catch at age in 1992" in warning[0]
    gapped = jg.fit(fit.model, stock.with_observed([catch, *stock.observed[1:]]))
    assert (gapped.status, gapped.n) == ("converged", fit.n - 6)
    assert abs(gapped.estimate["f"][10] - fit.estimate["f"][10]) < 3 * gapped.se["f"][10]


def test_a_peel_is_the_maximum_for_the_shorter_stock(fit, stock):
    peels = fit.to_frame("peels")
    last = peels[peels.peel == 2]
    assert (set(last.status), last.year.max()) == ({"converged"}, 2005)
    cut = [np.where(np.arange(26)[:, None] < 24, v, np.nan) for v in stock.observed]
    alone = jg.fit(fit.model, stock.with_observed(cut))
    np.testing.assert_allclose(last.ssb, alone.derived["ssb"][:24], rtol=1e-4)
    ends = [peels[peels.peel == k].ssb.iloc[-1] / fit.derived["ssb"][-1 - k] for k in (1, 2)]
    assert fit.retrospective(2).mohn_rho[0] == pytest.approx(np.mean(ends) - 1, abs=1e-4)


@pytest.mark.parametrize("ricker", [True, False])
def test_msy_matches_a_projection_to_equilibrium(ricker):
    s, m = np.array([0.1, 0.5, 0.9, 1, 0.7]), np.linspace(0.4, 0.2, 5)
    biology = Biology(m, WEIGHT * [0, 0.5, 1, 1, 1], 1.1 * WEIGHT)
    curve = reference.Curve(ricker, np.array([1.5]), np.array([1e-3]), None)
    f = np.linspace(0, 2, 4001)[:, None]
    z, n = f * s + m, np.full((len(f), 5), 100.0)
    for _ in range(600):
        spawners, left = n @ biology.fecundity, n * np.exp(-z)
        born = 1.5 * spawners * (np.exp(-spawners / 1e3) if ricker else 1 / (1 + spawners / 1e3))
        n = np.column_stack([born, left[:, :-2], left[:, -2:].sum(1)])
    best = ((f * s / z * n * (1 - np.exp(-z))) @ biology.value).argmax()
    f_msy, n_msy = reference.msy(curve, biology, s[None])
    assert f_msy[0] == pytest.approx(f[best, 0], abs=5e-4)
    assert n_msy[0] == pytest.approx(spawners[best], rel=2e-3)


@pytest.mark.parametrize("ricker", [True, False])
def test_each_curve_is_recovered_and_chosen(stock, ricker):
    numbers = np.zeros((2, 26, 6))
    numbers[:, :, 1], numbers[:, 0, 0] = np.linspace(100, 5000, 26), 500
    for y in range(25):
        s = numbers[:, y] @ stock.maturity[y]
        numbers[:, y + 1, 0] = 2 * s * (np.exp(-s / 2e3) if ricker else 1 / (1 + s / 2e3))
        numbers[1, y + 1, 0] = 1e-5 * s[1] ** 2  # recruitment that never levels off
    pairs = reference.pairs((numbers * stock.maturity).sum(-1), numbers[..., 0], 1)
    found = reference.points("best", *pairs, Biology.of(stock, 3), np.ones((2, 6)))
    own = found.curve
    assert (own.alpha[0], own.beta[0]) == pytest.approx((2, 5e-4), rel=1e-6)
    assert found.ricker_weight.tolist() == pytest.approx([float(ricker), 0.5])
    assert np.isnan(found.n_msy).tolist() == [False, True]


def test_a_saved_fit_is_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    assert jg.load(tmp_path / "fit.npz").to_dict() == fit.to_dict()
