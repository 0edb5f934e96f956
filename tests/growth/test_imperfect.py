"""Spread by length, outliers, copied reads and plus groups: by hand, by score, and in fits."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import simulate_one, space_of
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.extent import last_class, read_range

NAN = np.nan
CURVE = {"linf": 500.0, "k": 0.25, "t0": -0.7}
SHARES = {"outlier_lengths": 0.03, "outlier_reads": 0.05, "read_copied": 0.4}
TRUTH = {
    **CURVE,
    **SHARES,
    **{"cv_young": 0.16, "cv_old": 0.06, "shape": 3.0, "scale": 2.3, "read_cv": 0.1},
}
EVERYTHING = jg.Growth(variance="sd-by-length", outliers=True, read_copied=True)


def vb(age):
    return 500 * (1 - np.exp(-0.25 * (age + 0.7)))


def sample(n=500, seed=0):
    random = np.random.default_rng(seed)
    age = np.floor(random.gamma(3, 2.3, n))
    reads = age[:, None] + 0.1 * np.maximum(age, 1)[:, None] * random.normal(size=(n, 2))
    return vb(age) * random.normal(1, 0.1, n), np.maximum(np.round(reads), 0)


@compiled
def _total(model, data, values):
    prepared = model.prepare(data)
    p = space_of(model, prepared, values).unpack(jnp.zeros(0))
    return model.total(p, prepared, None)[0]


def loglik(model, data, values):
    bound, rows = model.bind(data)
    return float(_total(bound, rows, {name: values[name] for name in bound.parameters()}))


@pytest.mark.parametrize("variance", ["cv-by-length", "sd-by-length"])
def test_the_spread_is_linear_in_length_between_the_reference_ages(variance):
    age, length = np.array([1.0, 2, 4, 7, 10, 15]), np.array([150.0, 260, 330, 420, 480, 455])
    ends, cv = vb(np.array([2, 10])), np.array([0.16, 0.06])
    sd = np.interp(vb(age), ends, cv * ends)
    if variance == "cv-by-length":
        sd = np.interp(vb(age), ends, cv) * vb(age)
    model = jg.Growth(variance=variance, reference_ages=(2, 10))
    expected = stats.norm.logpdf(length, vb(age), sd).sum()
    assert loglik(model, jg.GrowthData(length, age), TRUTH) == pytest.approx(expected)


def test_outliers_copies_and_a_plus_group_by_hand():
    length = np.array([150.0, 260, 33, 420, 480, 455, 200, 470])
    reads = np.array([[1, 2], [3, 3], [5, NAN], [8, 12], [12, 14], [NAN, 12], [2, 11], [9, 9]])
    data = jg.GrowthData(length, reads, plus_group=12)
    ages = np.arange(last_class(data, True) + 1)
    assert stats.gamma.sf(ages[-1], 3, scale=2.3) < 1e-9

    ends = vb(np.array([1, 12]))
    sd, read = np.interp(vb(ages), ends, [0.16, 0.06] * ends), stats.norm(ages, 0.1 * ages.clip(1))
    share, expected = stats.gamma.pdf(ages + 0.5, 3, scale=2.3), 0
    for y, row in zip(length, reads.clip(max=12), strict=True):
        joint = share / share.sum() * (0.97 * stats.norm.pdf(y, vb(ages), sd) + 0.03 / (480 - 33))
        for j, t in enumerate(row := row[~np.isnan(row)]):
            own = read.sf(t - 0.5) - (t < 12) * read.sf(t + 0.5)
            own = 0.95 * own + 0.05 / 13
            joint *= 0.6 * own + 0.4 * (t == row[0]) if j else own
        expected += np.log(joint.sum())
    model = dataclasses.replace(EVERYTHING, reference_ages=(1, 12))
    assert loglik(model, data, TRUTH) == pytest.approx(expected)


LIMITED = dataclasses.replace(EVERYTHING, true_age="gamma", min_length=150, max_length=520)
KNOWN = jg.Growth(ages="first", variance="cv-by-length", outliers=True, from_birth=True)


@pytest.mark.parametrize("options", [LIMITED, pytest.param(KNOWN, marks=pytest.mark.slow)])
def test_the_score_has_mean_zero_under_the_simulator(options):
    length, reads = sample(20_000)
    reads[::7, 0] = NAN
    like = jg.GrowthData(length, reads, plus_group=12)
    model = dataclasses.replace(options, reference_ages=(1, 11)).bind(like)[0]
    if options is LIMITED:
        model = dataclasses.replace(model, ages=dataclasses.replace(model.ages, classes=96))
    truth = {name: (TRUTH | {"l0": vb(0)})[name] for name in model.parameters()}

    @compiled
    def scores(model, like, values):
        prepared = model.prepare(simulate_one(model, values, like, jax.random.key(1)))
        space = space_of(model, prepared)
        each = jax.jacfwd(
            lambda x: model.integrator()._pointwise(space.unpack(x), prepared, None)[0]
        )
        return each(space.pack(values)), prepared.weight, prepared.invalid

    each, weight, invalid = map(np.asarray, scores(model, like, truth))
    each = each[weight > 0]
    assert not invalid
    assert np.all(np.abs(each.mean(0)) < 4 * each.std(0) / len(each) ** 0.5)


@pytest.mark.parametrize(
    ("reads", "expected"),
    [
        ([[3, 3], [0, 9], [15, 61], [12, 14], [8, 8]], (3, 15)),
        ([[2, 2], [3, 3], [40, 41]], (2, 41)),
        ([1, 1, 1, 2, 3, 5, 8, 13, 99], (1, 13)),
    ],
)
def test_reference_ages_ignore_reads_that_nothing_bears_out(reads, expected):
    assert read_range(jg.GrowthData(np.ones(len(reads)), reads), True) == expected


def test_gross_errors_are_named_and_leave_the_curve_alone(tmp_path):
    length, reads = sample()
    clean = jg.fit(EVERYTHING, jg.GrowthData(length, reads))
    length[[5, 300]] *= [10, 0.1]
    reads[17, 0] = 23 if reads[17, 1] < 10 else 0
    fit = jg.fit(EVERYTHING, jg.GrowthData(length, reads))
    assert clean.converged and fit.converged
    assert 0 in (clean.estimate["outlier_lengths"], clean.estimate["outlier_reads"])
    for name in (*CURVE, "cv_young", "cv_old", "read_cv"):
        assert abs(fit.estimate[name] - clean.estimate[name]) < 0.3 * clean.se[name]
    fish = fit.fish()
    assert list(fish.row[fish.p_outlier_length > 0.9]) == [6, 301]
    assert list(fish.row[fish.p_outlier_read > 0.9]) == [18]
    assert fish.p_outlier_length.mean() == pytest.approx(fit.estimate["outlier_lengths"], rel=1e-3)
    assert fit.derived["sd_old"] == pytest.approx(fit.estimate["cv_old"] * fit.derived["l2"])

    fit.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert loaded.model == fit.model
    assert loaded.fish().equals(fish)


def test_known_ages_leave_the_plus_group_out_and_count_it():
    length, reads = sample()
    data = jg.GrowthData(length, reads.clip(max=10), plus_group=10)
    for ages, kept in (("first", reads[:, 0] < 10), ("mean", reads.max(1) < 10)):
        fit = jg.fit(jg.Growth(ages=ages), data)
        alone = jg.fit(jg.Growth(ages=ages), jg.GrowthData(length[kept], reads[kept]))
        assert (fit.n, fit.loglik) == (kept.sum(), pytest.approx(alone.loglik))
        assert f"Dropped {(~kept).sum()} of 500 measured fish in the plus group" in str(fit)
        assert "unaged" not in str(fit)


def test_exact_reads_in_a_plus_group_are_that_age_or_older():
    data = jg.GrowthData([150.0, 330, 420, 480], [1, 4, 8, 9], plus_group=8)
    ages = np.arange(last_class(data, False) + 1)
    share = stats.gamma.pdf(ages + 0.5, 3, scale=2.3)
    joint = share / share.sum() * stats.norm.pdf(data.length[:, None], vb(ages), 0.1 * vb(ages))
    expected = np.log([joint[0, 1], joint[1, 4], *joint[2:, 8:].sum(1)]).sum()
    assert loglik(jg.Growth(ages="classes"), data, {**TRUTH, "cv": 0.1}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outliers": True, "ages": "continuous"}, "not for continuous"),
        ({"read_copied": True, "ages": "mean"}, "no effect"),
        ({"read_copied": True, "read_cv": 0}, "no effect"),
        ({"outliers": True, "read_cv": "pooled"}, "Estimate read_cv"),
        ({"ages": "continuous"}, "cannot take a plus group"),
    ],
)
def test_senseless_combinations_are_refused(options, message):
    data = jg.GrowthData([150.0, 330, 480], [[1, 1], [4, 4], [8, 8]], plus_group=8)
    with pytest.raises(InputError, match=message):
        jg.Growth(**options).bind(data)


def test_a_lone_young_fish_does_not_send_cv_young_to_zero():
    length, reads = sample(40, seed=1)
    age = np.append(reads[:, 0] + 2, 0)
    fit = jg.fit(
        jg.Growth(variance="sd-by-length"),
        jg.GrowthData(vb(age) * np.append(length / vb(reads[:, 0]), 1), age),
    )
    assert fit.converged and fit.estimate["cv_young"] > 0.03
    assert f"at ages {np.sort(age)[4]:g} and {np.sort(age)[-5]:g}" in str(fit)


@pytest.mark.slow
def test_a_posterior_with_every_part_agrees_with_the_fit_and_names_the_same_fish():
    length, reads = sample(300)
    reads[::2, 1] = reads[::2, 0]
    length[5] *= 10
    data = jg.GrowthData(length, reads.clip(max=12), plus_group=12)
    fit, posterior = jg.fit(EVERYTHING, data), jg.sample(EVERYTHING, data)
    assert fit.converged and posterior.converged
    for name in (*CURVE, "cv_old", "read_cv", "read_copied"):
        assert abs(np.median(posterior.draws[name]) - fit.estimate[name]) < 0.6 * fit.se[name]
    # A few fish set cv_young, so it is skewed. Whatever the shape, the score has mean 0.
    slopes = []
    for i in range(0, 1000, 3):
        at = {name: float(draws[i % 4, i]) for name, draws in posterior.draws.items()}
        cv = at["cv_young"]
        up, down = (loglik(EVERYTHING, data, at | {"cv_young": cv + h}) for h in (1e-6, -1e-6))
        slopes.append(1 + cv * ((up - down) / 2e-6 - cv / 0.5**2))  # of log cv, with its prior
    assert abs(np.mean(slopes)) < 4 * stats.sem(slopes)
    fish = posterior.fish()
    np.testing.assert_array_equal(fish.length, length)
    assert list(fish.row[fish.p_outlier_length > 0.9]) == [6]
