"""The sums over windows of classes equal the full sums, with their derivatives."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.engine.integration import class_effects, group_effects
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.programs import compiled, signature
from jaxgrowth.engine.search.solve import solve, space_of, starting_points
from jaxgrowth.growth.model.curves import Anchors
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.model.parts import Gamma

FISH = 300


def fish(seed, read_cv=0.1, scale=3.0, reads=3, size=FISH, **more):
    random = np.random.default_rng(seed)
    age = np.minimum(np.floor(random.gamma(3, scale, size)), 10 * scale)
    length = 500 * -np.expm1(-0.6 / scale * (age + 1)) * random.normal(1, 0.1, size)
    noise = read_cv * np.maximum(age, 1)[:, None] * random.standard_normal((size, reads))
    return jg.GrowthData(length, np.clip(np.round(age[:, None] + noise), 0, 15 * scale), **more)


def hard(seed, read_cv):
    """With gross misreads, a wrong length, lone reads and unaged fish."""
    data = fish(seed, read_cv)
    data.reads[:3] = [2, 2, 40], [0, 45, 45], [35, np.nan, np.nan]
    data.length[2:4] = 120, 900
    data.reads[10:100, 1:] = np.nan
    data.reads[100:170] = np.nan
    return data


@compiled
def both_ways(model, data, move):
    """The value, gradient and a product with the Hessian, by windows and by the full sum."""
    data = model.prepare(data)
    assert data.tiles is not None
    space = space_of(model, data)
    move = move[: space.size]
    x = starting_points(model, data, space, None)[0] + move * space.flags("constrained")
    state = model.initial_state(space.unpack(x), data)
    fast = model.integrator()._evaluate(space.unpack, x, data, state, jnp.asarray(False))
    full = jax.value_and_grad(lambda x: model.total(space.unpack(x), data, state)[0])
    alone = model.integrator()._value(space.unpack(x), data, state)
    if not fast.exact:
        value, gradient = full(x)
        return (fast.value, fast.gradient, alone), (value, gradient, value)
    (value, gradient), (_, bend) = jax.jvp(full, (x,), (move,))
    return (fast.value, fast.gradient, -fast.information @ move, alone), (
        value,
        gradient,
        bend,
        value,
    )


@compiled
def both_ways_abreast(model, data, move):
    with devices.imagining(40):
        return both_ways.__wrapped__(model, data, move)


def assert_alike(model, data, seed, kind=None, ways=both_ways):
    moves = np.random.default_rng(seed).standard_normal((4, 16)) * [[0.01], [0.1], [0.3], [0.7]]
    bound = model.bind(data)
    if kind:
        bound = eqx.tree_at(lambda b: b[0].ages.shares, bound, kind("free", loose=True))
    for move in moves:
        fast, full = jax.tree.map(np.asarray, ways(*bound, move, quick=True))
        assert np.isfinite(full[0])
        if full[0] < -1e29:  # a fish whose age is known, at which the curve is not positive
            assert fast[0] < -1e29
            continue
        for a, b in zip(fast, full, strict=True):
            largest = np.abs(b).max()
            limit = 1e-6 + 1e-13 * largest if b.ndim == 0 else 1e-5 + 1e-7 * largest
            np.testing.assert_allclose(a, b, rtol=0, atol=limit)


@pytest.mark.parametrize("read_cv", [0.02, 0.1, 0.4])
def test_windows_hold_at_any_parameters(read_cv):
    for seed in range(5):
        assert_alike(jg.Growth(unaged="use", true_age="gamma"), hard(seed, read_cv), seed)


def test_a_gpus_sum_over_every_class_holds_at_any_parameters():
    for seed, read_cv in enumerate([0.02, 0.1, 0.4]):
        data = hard(seed, read_cv)
        data = jg.GrowthData(data.length, data.reads, known_age=known(data))
        assert_alike(jg.Growth(unaged="use", true_age="gamma"), data, seed, ways=both_ways_abreast)


@pytest.mark.parametrize("dated", [False, True])
def test_a_gpus_program_adds_nothing_by_scatter(dated):
    """A GPU would add in no fixed order, and a study promises the same results on resuming."""
    data = fish(0, **({"fraction": np.linspace(0, 0.9, FISH)} if dated else {}))
    with devices.imagining(40), jax.enable_x64(True):
        program = jax.make_jaxpr(lambda: solve(*jg.Growth().bind(data)))()
    assert "dot_general" in str(program)
    assert not re.search(r"f64\[\d+,\d+\] = scatter-add", str(program))


class Uneven(Gamma):
    def year_class_sd(self, p):
        return 8 * p["cv"]


def test_windows_hold_for_free_ages_whose_spread_is_a_parameter():
    for seed, read_cv in enumerate([0.05, 0.1, 0.4]):
        assert_alike(jg.Growth(unaged="use", max_length=1000), hard(seed, read_cv), seed, Uneven)


def test_windows_hold_with_a_matrix():
    near = np.exp(-0.5 * (np.arange(46) - np.arange(1, 41)[:, None]) ** 2)
    near[::3, 0] += 0.1  # far from the diagonal
    matrix = jg.AgeingMatrix(near / near.sum(1, keepdims=True), range(1, 41), range(46))
    assert_alike(jg.Growth(matrix=matrix, unaged="use", true_age="gamma"), fish(0), 0)


def known(data):
    return np.where(np.arange(FISH) % 7 == 0, data.reads[:, 0], np.nan)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"outliers": True, "read_copied": True, "variance": "cv-by-length"}, "plus"),
        ({"outliers": True, "min_length": 150, "true_age": "gamma", "error": "lognormal"}, "known"),
        ({"read_cv": 0, "curve": "richards", "variance": "power", "true_age": "gamma"}, "exact"),
        ({"outliers": True, "read_copied": True, "unaged": "use"}, "plus"),
        ({"read_bias": True, "read_cv": 0.1, "variance": "sd-by-length"}, ""),
    ],
)
def test_windows_hold_for_each_option(options, more):
    data = fish(1, reads=1) if more == "exact" else hard(1, 0.1)
    extra = {"plus_group": np.full(FISH, 15.0)} if more in ("plus", "exact") else {}
    extra |= {"known_age": known(data)} if more == "known" else {}
    data, model = jg.GrowthData(data.length, data.reads, **extra), jg.Growth(**options)
    assert_alike(model, data, 1)
    if not model.bind(data)[0].free:
        assert_alike(model, data, 1, ways=both_ways_abreast)


def varied(data, seed):
    """With dates, a covariate, a sex that some fish lack, and years."""
    random, size = np.random.default_rng(seed), len(data.length)
    table = pd.DataFrame(data.reads, columns=["read1", "read2", "read3"]).assign(
        length=data.length,
        part=random.random(size),
        warmth=random.normal(size=size),
        sex=random.choice([*"FMU"], size),
        year=random.integers(5, size=size),
        known=known(data) if size == FISH else np.nan,
    )
    return table, {"age": list(table.columns[:3]), "fraction": "part"}


GAMMA = {"unaged": "use", "true_age": "gamma"}


@pytest.mark.parametrize("read_cv", [0.02, 0.1, 0.4])
def test_windows_hold_where_means_differ_from_fish_to_fish(read_cv):
    model = jg.Growth(formula=["k ~ warmth", "linf ~ sex"], **GAMMA)
    for seed in range(3):
        table, reading = varied(hard(seed, read_cv), seed)
        assert_alike(model, jg.read_growth(table, unknown_group="U", **reading), seed)


def test_windows_hold_for_free_ages_where_means_differ():
    model = jg.Growth(formula="linf ~ sex", unaged="use", true_age="free")
    for seed, read_cv in enumerate([0.05, 0.4]):
        table, reading = varied(hard(seed, read_cv), seed)
        assert_alike(model, jg.read_growth(table, unknown_group="U", **reading), seed, Uneven)


@pytest.mark.slow
def test_windows_give_the_year_classes_and_shares_of_the_full_sum(monkeypatch):
    monkeypatch.setattr(class_effects, "_FEW_UNITS", 0)

    @compiled
    def both(model, data):
        data, backend = model.prepare(data), model.integrator()
        space = space_of(model, data)
        x, found = starting_points(model, data, space, None)[0], []
        for sample in (data, data._replace(tiles=None)):
            p, root = space.unpack(x), 0.02 * np.tri(len(x))
            mode = backend.mode(p, sample, backend.initial_state(p, sample))[0]
            found.append((mode, *backend.shares(space.unpack, x, root, sample)))
        return found

    bound = jg.Growth(unaged="use", max_length=1000).bind(hard(1, 0.1))
    bound = eqx.tree_at(lambda b: b[0].ages.shares, bound, Uneven("free", loose=True))
    for fast, full in zip(*both(*bound, quick=True), strict=True):
        assert np.ptp(np.asarray(full)) > 0.01
        np.testing.assert_allclose(fast, full, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
def test_a_share_is_not_lost_while_the_scatter_still_hides_its_outlier():
    random, ages = np.random.default_rng(0), np.arange(30)
    shares = (ages + 0.5) ** 2 * np.exp(-ages / 1.8)
    age = random.choice(ages, (100, 1000), p=shares / shares.sum())
    length = 500 * -np.expm1(-0.25 * (age + 0.5)) * random.normal(1, 0.08, age.shape)
    length[np.arange(100), (age == 8).argmax(1)] *= np.linspace(0.3, 0.65, 100)
    error = 0.1 * np.maximum(age, 1)[..., None] * random.standard_normal((*age.shape, 2))
    reads = np.maximum(np.round(age[..., None] + error), 0)
    model, data = jg.Growth(outliers=True, read_copied=True), jg.GrowthData(length, reads)
    free, held = jg.fit(model, data), jg.fit(model, data, fix={"outlier_lengths": 0.001})
    assert np.all(free.converged)
    assert np.all(free.loglik > held.loglik - 1e-4)


@pytest.mark.long
def test_a_share_that_the_data_lack_reaches_zero_in_a_few_steps():
    fit = jg.fit(jg.Growth(outliers=True), fish(0))
    assert fit.converged
    assert fit.estimate["outlier_lengths"] == fit.estimate["outlier_reads"] == 0
    assert fit.loglik == pytest.approx(jg.fit(jg.Growth(), fish(0)).loglik, abs=1e-4)
    assert fit._solution.evaluations <= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"outliers": True, "read_copied": True, "variance": "cv-by-length"}, {"plus_group": 15}),
        ({"min_length": 150, "error": "lognormal", **GAMMA}, {"known_age": "known"}),
        ({"formula": "scale + t0 ~ sex", "error": "normal", **GAMMA}, {"unknown_group": "U"}),
        ({"formula": "ti + k ~ warmth", "curve": "richards", "variance": "power"}, {}),
        ({"curve": "seasonal", "variance": "sd-by-length", "error": "lognormal"}, {}),
        ({"formula": "linf ~ sex", "unaged": "use", "outliers": True}, {"unknown_group": "U"}),
        ({"formula": "scale ~ sex", "unaged": "use", "max_length": 1000}, {"unknown_group": "U"}),
    ],
)
def test_windows_hold_for_each_option_where_means_differ(options, more):
    table, reading = varied(hard(1, 0.1), 1)
    assert_alike(jg.Growth(**options), jg.read_growth(table, **reading, **more), 1)


@pytest.mark.long
def test_windows_hold_over_several_chunks_of_tiles():
    table, reading = varied(fish(2, size=2500), 2)
    assert_alike(jg.Growth(), jg.read_growth(table, **reading), 2)


@pytest.mark.long
def test_a_random_effects_windows_give_the_derivatives_of_the_full_sum(monkeypatch):
    # JAX drops the rules of custom derivatives inside a loop that is differentiated twice.
    monkeypatch.setattr(group_effects, "_MOST_AT_ONCE", np.inf)
    table, reading = varied(hard(1, 0.1), 1)
    model = jg.Growth(formula="linf ~ sex + (1 | year)", **GAMMA)
    assert_alike(model, jg.read_growth(table, unknown_group="U", **reading), 1)


@pytest.mark.parametrize("variance", ["constant", "exponential", "cv-by-length", "sd-by-length"])
@pytest.mark.parametrize("error", ["normal", "normal-cv", "lognormal"])
def test_no_curve_gives_a_length_a_density_above_the_ceiling(error, variance, x64):
    """Windows skip classes on the strength of that bound."""
    lengths, ages = LengthModel("von-bertalanffy", error, variance), np.arange(0.0, 12)[:, None]
    anchors, y = Anchors(0.0, 2.0, 8.0, 11.0, jnp.array([2.0, 8.0])), np.geomspace(0.01, 9, 999)
    for scale in (0.01, 0.3, 5.0):
        p = dict.fromkeys(["cv", "sigma", "cv_young", "sd_old"], scale) | {"rho": -0.2, "k": 0.3}
        p |= {"cv_old": 2 * scale, "sd_young": 2 * scale, "l_young": 0.5, "l_old": 2.0}
        terms, response = lengths.terms(p, anchors), lengths.response(y[None, :])
        profile, constant, possible = lengths.by_class(terms, ages)
        density = np.where(possible, constant + lengths.standard(profile, response)[0], -np.inf)
        assert (density <= lengths.ceiling(terms, response, ages) + 1e-12).all()


def test_one_program_serves_many_ages_and_sizes():
    sizes = [(0.5, 40), (2.0, 300), (2.2, 600), (4.0, 1000)]
    assert len({signature(jg.Growth().bind(fish(0, scale=s, size=n))) for s, n in sizes}) == 1
