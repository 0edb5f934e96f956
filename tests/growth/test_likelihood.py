"""Each likelihood against the formula written out in SciPy, its own gradient and its simulator."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import simulate_one, space_of

NAN = np.nan
CURVE = {"linf": 500.0, "k": 0.2, "t0": -0.5}
GAMMA = {"shape": 4.0, "scale": 1.5}
FISH = jg.GrowthData(
    [150, 260, 330, 420, 480, 455, 200, NAN],
    [[1, 2], [3, 3], [5, NAN], [8, 10], [14, 12], [NAN, 16], [2, 3], [4, 4]],
)
KNOWN = jg.GrowthData(FISH.length, FISH.reads, known_age=[NAN, 3, NAN, 9, NAN, NAN, NAN, NAN])


@compiled
def _total(model, data, values):
    sample = model.prepare(data)
    p = space_of(model, sample, values).unpack(jnp.zeros(0))
    return model.total(p, sample, model.initial_state(p, sample))[0]


def loglik(model, data, values):
    return float(_total(*model.bind(data), values))


def vb(age, p=CURVE):
    return p["linf"] * (1 - np.exp(-p["k"] * (age - p["t0"])))


def usable(data):
    known = data.known_age if data.known_age is not None else np.full(len(data.length), NAN)
    return [row for row in zip(data.length, data.reads, known, strict=True) if row[0] > 0]


def dense(density, low, high):
    age = np.geomspace(low, high, 40_001)
    return np.log(integrate.trapezoid(density(age), age))


@pytest.mark.parametrize(
    ("ages", "summary"),
    [("first", lambda r: r[~np.isnan(r)][0]), ("mean", np.nanmean), ("median", np.nanmedian)],
)
def test_known_ages_with_gaps_and_power_variance(ages, summary):
    reads = np.array(
        [[NAN, 2, 5, 3], [4, 9, 4, 1], [7, NAN, NAN, NAN], [6, 8, 8, NAN], [3, 3, 3, 3]]
    )
    data = jg.GrowthData([200, 300, 390, 400, 250], reads)
    age = np.array([summary(row) for row in reads])
    expected = stats.norm.logpdf(data.length, vb(age), 20 * age**0.3).sum()
    model = jg.Growth(ages=ages, variance="power")
    assert loglik(model, data, {**CURVE, "sigma": 20.0, "rho": 0.3}) == pytest.approx(expected)


def test_continuous_with_every_read_option_and_known_ages():
    reads = {"read_cv": 0.08, "read_cv_2": 0.12, "read_cv_slope": 0.004, "read_bias_2": 1.1}

    def joint(y, t, age):
        mean = np.array([1, 1.1])[:, None] * age
        cv = np.array([0.08, 0.12])[:, None] + 0.004 * age
        each = np.where(np.isnan(t)[:, None], 1, stats.norm.pdf(t[:, None], mean, cv * mean))
        length = stats.norm.pdf(y, vb(age), 0.1 * vb(age) * np.exp(-0.02 * age / 2))
        return length * each.prod(0) * stats.gamma.pdf(age, 4, scale=1.5)

    expected = sum(
        np.log(joint(y, t, np.array([known]))[0])
        if known > 0
        else dense(lambda age, y=y, t=t: joint(y, t, age), 0.05, 200)
        for y, t, known in usable(KNOWN)
    )
    switches = dict.fromkeys(("read_cv_by_age", "read_cv_by_column", "read_bias"), True)
    model = jg.Growth(ages="continuous", variance="exponential", **switches)
    values = {**CURVE, **GAMMA, **reads, "cv": 0.1, "rho": -0.02}
    assert loglik(model, KNOWN, values) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("t0", [-2.5, 0.4])
@pytest.mark.parametrize("read_cv", [0.05, 0.26])
def test_uniform_window_cut_at_zero_and_at_t0(t0, read_cv):
    curve = {**CURVE, "t0": t0}
    expected = 0
    for y, t, _ in usable(FISH):
        t = t[~np.isnan(t)]
        low, high = max(t.mean() - 4, t0, 0), t.mean() + 4

        def density(age, y=y, t=t):
            reads = stats.lognorm.pdf(t[:, None], read_cv, scale=age).prod(0)
            return stats.lognorm.pdf(y, 0.15, scale=vb(age, curve)) * reads

        expected += dense(density, low + 1e-6, high) - np.log(high - low)
    model = jg.Growth(error="lognormal", read_error="lognormal", true_age="uniform")
    got = loglik(model, FISH, {**curve, "sigma": 0.15, "read_cv": read_cv})
    assert got == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("read_cv", [0.1, 0.3])
def test_quadrature_with_one_read_and_old_fish(read_cv):
    data = jg.GrowthData([130, 300, 470, 510, 560], [1.0, 4, 15, 30, 45])

    def density(age, y, t):
        length = stats.norm.pdf(y, vb(age), 0.1 * vb(age))
        return length * stats.norm.pdf(t, age, read_cv * age) * stats.expon.pdf(age, scale=12)

    expected = sum(
        dense(lambda a, y=y, t=t: density(a, y, t), 0.01, 900) for y, t, _ in usable(data)
    )
    model = jg.Growth(ages="continuous", true_age="exponential", read_cv=read_cv)
    got = loglik(model, data, {**CURVE, "cv": 0.1, "scale": 12.0})
    assert got == pytest.approx(expected, abs=1e-3)


def classes_by_hand(data, ages, read_probability, fraction=0.0):
    share = stats.gamma.pdf(ages + 0.5, 4, scale=1.5)
    total = 0
    for y, t, known in usable(data):
        mean = vb(ages + fraction)
        joint = share / share.sum() * stats.norm.pdf(y, mean, 0.1 * mean)
        joint *= np.prod([read_probability(read) for read in t[~np.isnan(t)]], axis=0)
        total += np.log(joint[ages == known].sum() if known > 0 else joint.sum())
    return total


def with_classes(model, **sizes):
    return dataclasses.replace(model, ages=dataclasses.replace(model.ages, **sizes))


def test_classes_with_a_read_of_zero_known_ages_and_a_fraction():
    reads = KNOWN.reads.copy()
    reads[0] = [0, 1]
    data = jg.GrowthData(KNOWN.length, reads, known_age=KNOWN.known_age, fraction=np.full(8, 0.4))
    ages = np.arange(np.ceil(1.5 * 16) + 3)
    read = stats.norm(ages, 0.2 * np.maximum(ages, 1))
    expected = classes_by_hand(
        data, ages, lambda t: read.cdf(t + 0.5) - (t > 0) * read.cdf(t - 0.5), 0.4
    )
    values = {**CURVE, **GAMMA, "cv": 0.1, "read_cv": 0.2}
    assert loglik(jg.Growth(), data, values) == pytest.approx(expected)

    model, rows = jg.Growth().bind(data)
    more_padding = with_classes(model, read_values=40)
    assert _total(more_padding, rows, values) == pytest.approx(expected)


def test_classes_with_a_given_matrix():
    matrix = jg.AgeingMatrix.discrete_normal(range(1, 21), sd=1.1, shift=-0.3)
    expected = classes_by_hand(
        FISH, np.arange(1, 21), lambda t: matrix.probabilities[:, int(t) - 1]
    )
    got = loglik(jg.Growth(matrix=matrix), FISH, {**CURVE, **GAMMA, "cv": 0.1})
    assert got == pytest.approx(expected)


def test_a_curve_at_or_below_zero_has_density_zero_not_nan():
    value = loglik(
        jg.Growth(ages="first", error="lognormal"), FISH, {**CURVE, "t0": 1.5, "sigma": 0.1}
    )
    assert -np.inf < value < -1e20


@pytest.mark.parametrize(
    ("options", "values"),
    [
        (
            {"ages": "mean", "error": "log-skew-t", "curve": "richards"},
            {"linf": 500.0, "k": 0.3, "ti": 2.0, "b": 0.0, "sigma": 0.1, "slant": -2.0, "nu": 6.0},
        ),
        (
            {"ages": "continuous", "read_error": "lognormal", "error": "normal"},
            {**CURVE, **GAMMA, "sigma": 25.0, "read_cv": 0.15},
        ),
        (
            {"ages": "classes", "read_error": "lognormal", "variance": "power"},
            {**CURVE, "shape": 1.5, "scale": 2.0, "cv": 0.1, "rho": -0.1, "read_cv": 0.2},
        ),
    ],
    ids=["known", "continuous", "classes"],
)
def test_the_score_has_mean_zero_under_the_simulator(options, values):
    age = np.random.default_rng(0).integers(1, 16, (20_000, 1))
    like = jg.GrowthData(vb(age[:, 0]), np.where(age % 3 > [-1, 0], age, NAN))
    model = jg.Growth(**options).bind(like)[0]
    if options["ages"] == "classes":
        model = with_classes(model, read_values=64)

    @compiled
    def scores(model, like, values):
        sample = model.prepare(simulate_one(model, values, like, jax.random.key(1)))
        space = space_of(model, sample)
        x = space.pack(values)
        state = model.initial_state(space.unpack(x), sample)
        return jax.jacfwd(
            lambda x: model.integrator()._pointwise(space.unpack(x), sample, state)[0]
        )(x)

    each = np.asarray(scores(model, like, values))
    assert np.all(np.abs(each.mean(0)) < 4 * each.std(0) / len(each) ** 0.5)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"integrate": "laplace"}, {**GAMMA, "cv": 0.1, "read_cv": 0.2}),
        ({"true_age": "uniform"}, {"cv": 0.1, "read_cv": 0.2}),
    ],
    ids=["laplace", "window"],
)
def test_gradients_match_differences_at_k_zero_and_with_a_floor(options, values):
    @compiled
    def evaluate(model, data, values, step):
        sample = model.prepare(data)
        space = space_of(model, sample)
        x = space.pack(values) + step
        state = model.initial_state(space.unpack(x), sample)
        return model.integrator()._evaluate(space.unpack, x, sample, state, jnp.asarray(False))[:2]

    bound = jg.Growth(**options).bind(FISH)
    for k in (0.0, 0.35):  # at the second, t0 is above 0
        at = {**values, "l_young": 240.0, "l_old": 460.0, "k": k}
        steps = 1e-5 * np.eye(len(at))
        differences = [
            (float(evaluate(*bound, at, step)[0]) - float(evaluate(*bound, at, -step)[0])) / 2e-5
            for step in steps
        ]
        gradient = evaluate(*bound, at, 0 * steps[0])[1]
        np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-4)
