"""Samples that are not random in length: unaged fish, free ages, size limits and selectivity."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxgrowth as jg
from jaxgrowth.engine.numerics.tridiagonal import Blocks, factorise
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.model.curves import Anchors
from jaxgrowth.growth.model.fitted import Effects, class_shares, effects_at
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.study.population import Population

NAN = np.nan
TRUTH = {"linf": 500.0, "k": 0.2, "t0": -0.5, "shape": 3.0, "scale": 1.8, "read_cv": 0.2}
FISH = jg.GrowthData(
    [150, 260, 330, 420, 480, 210, 390, 300, 510],
    [[1, 2], [3, 3], [5, NAN], [8, 10], [14, 12], [2, 3], *[[NAN, NAN]] * 3],
    count=[1, 30, 8, 2, 1, 5, 40, 25, 3],
)
GEAR = {"unaged": "use", "min_length": 200, "max_length": 520, "selectivity": (280, 300)}
LENGTHS = np.linspace(200, 520, 3201)
STOCK = {"linf": 500, "k": 0.15, "cv": 0.1, "m": 0.25, "max_age": 20, "reads": 2, "read_cv": 0.1}


@compiled
def value_and_slope(model, data, values):
    sample = model.prepare(data)

    def total(values):
        p = space_of(model, sample, values).unpack(jnp.zeros(0))
        return model.total(p, sample, model.initial_state(p, sample))[0]

    return jax.value_and_grad(total)(values)


def vb(age):
    return 500 * (1 - np.exp(-0.2 * (age + 0.5)))


def by_hand(length_density, read_density):
    """Each legal fish's density at each age, times s(y); its count; and the chance of capture."""

    def chance(y):
        return special.expit(np.log(19) * (y - 280) / 20)

    rows = [
        chance(y) * length_density(y) * np.prod([read_density(t) for t in ts if t > 0], axis=0)
        for y, ts in zip(FISH.length[1:], FISH.reads[1:], strict=True)
    ]
    y = LENGTHS[:, None]
    return np.array(rows), FISH.count[1:], np.trapezoid(chance(y) * length_density(y), y, axis=0)


def test_free_ages_with_unaged_fish_and_gear_match_laplace_by_hand():
    age = np.arange(24)
    read = stats.norm(age, 0.2 * np.maximum(age, 1))
    fish, count, caught = by_hand(
        stats.norm(vb(age), 0.1 * vb(age)).pdf, lambda t: read.cdf(t + 0.5) - read.cdf(t - 0.5)
    )

    def minus_joint(e):
        share = stats.gamma.pdf(age + 0.5, 3, scale=1.8) * np.exp(e)
        return -count @ np.log(fish @ share / (caught @ share)) - stats.norm.logpdf(e).sum()

    mode = optimize.minimize(minus_joint, np.zeros(24), jac="3-point", tol=1e-8).x
    steps = 1e-3 * np.eye(24)
    bend = [
        [sum(a * b * minus_joint(mode + a * i + b * j) for a in (1, -1) for b in (1, -1))]
        for i in steps
        for j in steps
    ]
    hessian = np.reshape(bend, (24, 24)) / 4e-6 + np.diag((mode > 0) * mode**2 / (1 + abs(mode)))
    expected = -minus_joint(mode) - 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1]

    bound, values = jg.Growth(**GEAR).bind(FISH), {**TRUTH, "cv": 0.1}
    value, slope = jax.tree.map(float, value_and_slope(*bound, values))
    assert value == pytest.approx(expected, abs=1e-4)
    share = stats.gamma.pdf(age + 0.5, 3, scale=1.8) * np.exp(mode)
    effects = Effects(None, compiled(effects_at)(*bound, values, np.zeros((1, 0))).year_classes[0])
    shares = np.asarray(compiled(class_shares)(*bound, values, np.zeros(0), effects))
    np.testing.assert_allclose(shares[:24], share / share.sum(), rtol=1e-4)
    for name, at in values.items():
        up, down = (
            float(value_and_slope(*bound, {**values, name: at * (1 + step)})[0])
            for step in (1e-5, -1e-5)
        )
        assert slope[name] == pytest.approx((up - down) / (2e-5 * at), rel=1e-5), name


def test_continuous_ages_with_unaged_fish_and_gear_match_a_dense_grid():
    age = np.geomspace(0.05, 80, 1500)
    fish, count, caught = by_hand(
        stats.lognorm(0.1, scale=vb(age)).pdf, stats.norm(age, 0.2 * age).pdf
    )
    share = stats.gamma.pdf(age, 3, scale=1.8)
    expected = count @ np.log(np.trapezoid(fish * share, age) / np.trapezoid(caught * share, age))
    model = jg.Growth(ages="continuous", error="lognormal", **GEAR)
    value = value_and_slope(*model.bind(FISH), {**TRUTH, "sigma": 0.1})[0]
    assert float(value) == pytest.approx(expected, abs=1e-3)


def test_the_share_caught_under_skew_t_lengths_matches_a_dense_grid():
    model, age = LengthModel("von-bertalanffy", "log-skew-t", "constant"), np.array([1.0, 3, 6, 12])
    p = {"l_young": 200.0, "l_old": 420.0, "k": 0.2, "sigma": 0.1, "slant": -3.0, "nu": 4.0}
    y = np.geomspace(150, 5000, 20_001)[:, None]

    @compiled
    def both(selection, p):
        terms = model.terms(p, Anchors(1.0, 2.0, 8.0, 15.0))
        density = jnp.exp(model.logpdf(terms, jnp.log(y), age) + selection.log_chance(y))
        return selection.caught(model, terms, age), jnp.trapezoid(density, y, axis=0)

    for l95 in (252, 450):
        selection = jg.Growth(min_length=150, selectivity=(250, l95)).selection
        np.testing.assert_allclose(*both(selection, p), rtol=1e-4)


def test_simulated_fish_are_those_that_the_gear_would_catch():
    like = jg.GrowthData(np.full(6000, 300), np.resize([3, 14], 6000))
    model = jg.Growth(**GEAR, true_age="gamma", read_cv=0.2)
    length = jg.simulate(model, {**TRUTH, "cv": 0.1}, like=like, seed=1).length
    age = np.arange(24)
    density = stats.norm.pdf(LENGTHS[:, None], vb(age), 0.1 * vb(age))
    density = density @ stats.gamma.pdf(age + 0.5, 3, scale=1.8)
    below = np.cumsum(density * special.expit(np.log(19) * (LENGTHS - 280) / 20))
    assert stats.kstest(np.interp(length, LENGTHS, below / below[-1]), "uniform").pvalue > 0.001


def test_a_swept_block_has_the_inverse_and_determinant_or_nan(x64):
    half = np.random.default_rng(0).normal(size=(40, 50))
    matrix, factor = half @ half.T, jax.jit(lambda a: factorise(Blocks(a[None], 0 * a[None])))
    np.testing.assert_allclose(factor(matrix).inverse[0], np.linalg.inv(matrix), atol=1e-12)
    assert factor(matrix).log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.isnan(factor(matrix - 5 * np.eye(40)).log_determinant)


_draw = compiled(lambda sampler: sampler.draw(jax.random.key(0))[0])


def test_length_bins_are_aged_evenly_and_draw_a_warning():
    stock = Population(**STOCK, n=300, measured=2000, length_bin=20, min_length=150)
    fish = jax.tree.map(np.asarray, _draw(stock.padded([stock])))
    fish = fish[~np.isnan(fish.length)]
    aged, place = ~np.isnan(fish.reads[:, 0]), (fish.length // 20).astype(int)
    assert (len(aged), aged.sum()) == (2000, 300)
    taken, present = np.bincount(place, aged), np.bincount(place)
    assert np.all((taken == present) | (taken >= taken.max() - 1))

    age = np.arange(1, 21)
    lengths = stats.norm(mean := 500 * (1 - np.exp(-0.15 * age)), 0.1 * mean)
    above = lengths.sf(np.append(fish.length, 150)[:, None]) @ np.exp(-0.25 * age)
    assert stats.kstest(above[:-1] / above[-1], "uniform").pvalue > 0.001

    def warned(data):
        return any(
            "--unaged use" in w.remedy for w in cautions.of_data(jg.Growth(ages="first"), data, {})
        )

    assert warned(fish)
    assert not warned(jg.GrowthData(fish.length, np.random.default_rng(0).permutation(fish.reads)))


def test_a_length_frequency_table_adds_unaged_fish(tmp_path):
    aged = {"Length": [100, 200, 300, 250], "age": [1, 2, 4, None], "sex": list("FFFM")}
    (path := tmp_path / "lf.csv").write_text("len;Sex;Freq\n110;f;7\n120;f;\n130;f;2\n140;m;9\n")
    fish = jg.read_growth(aged, unaged_lengths=path, where={"sex": "F"})
    assert fish.length.tolist() == [100, 200, 300, 110, 130]
    assert fish.count.tolist() == [1, 1, 1, 7, 2]
    assert np.isnan(fish.reads[3:]).all()
    for text, message in [("len,n\n110,-2\n", "row 2.*number of fish"), ("len,x\n1,2\n", "counts")]:
        path.write_text(text)
        with pytest.raises(jg.InputError, match=rf"lf\.csv.*{message}"):
            jg.read_growth(aged, unaged_lengths=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unaged": "use", "ages": "mean"}, "needs a distribution of ages"),
        ({"min_length": 200, "true_age": "uniform"}, "needs a distribution of ages"),
        ({"true_age": "free", "ages": "continuous"}, "needs ages 'classes'"),
        ({"min_length": 300, "max_length": 200}, "below max_length"),
        ({"selectivity": (200, 200)}, "two different lengths"),
        ({"min_length": 2000}, "no aged fish is within the size limits"),
    ],
)
def test_designs_that_cannot_work_are_refused(options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.fit(jg.Growth(**options), FISH)
