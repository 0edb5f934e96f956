"""Growth fits as users call them."""

import io
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgrowth as jg
from jaxgrowth.engine.runtime.batch import over_chunk
from jaxgrowth.engine.search.solve import solve_with, space_of

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "otoliths.csv"
LAPLACE = jg.Growth(integrate="laplace", read_cv="pooled")


@pytest.fixture(scope="module")
def fish():
    return jg.read_growth(EXAMPLE)


@pytest.fixture(scope="module")
def one_read(fish):
    return jg.GrowthData(fish.length, fish.reads[:, 0])


@pytest.fixture(scope="module")
def fit(fish):
    return jg.fit(jg.Growth(), fish)


def test_the_default_fit_recovers_the_example_truth(fit):
    assert fit.model.ages == "classes"
    for name, truth in {"linf": 520, "k": 0.17, "t0": -0.6, "cv": 0.08, "read_cv": 0.12}.items():
        assert abs(fit.estimate[name] - truth) < 3 * fit.se[name], name
    assert fit.warnings == []


@given(
    seed=st.integers(0, 1000),
    unit=st.sampled_from([1e-3, 0.1, 25.4]),
    year=st.sampled_from([1, 12, 365]),
)
def test_row_order_units_and_missing_rows_change_nothing(one_read, seed, unit, year):
    plain = jg.fit(jg.Growth(), one_read)
    order = np.random.default_rng(seed).permutation(400)
    length = np.append(one_read.length[order] * unit, [np.nan, 99])
    other = jg.fit(
        jg.Growth(), jg.GrowthData(length, np.append(one_read.reads[order] * year, [3, np.nan]))
    )
    assert other.loglik + 400 * np.log(unit) == pytest.approx(plain.loglik, abs=1e-6)
    for name, factor in {"linf": unit, "k": 1 / year, "t0": year}.items():
        assert other.estimate[name] / factor == pytest.approx(plain.estimate[name], rel=1e-5)
        assert other.se[name] / factor == pytest.approx(plain.se[name], rel=1e-3)


def test_differenced_hessian_matches_autodiff(one_read, x64):
    fit = jg.fit(jg.Growth(), one_read)
    model, rows = fit.model.bind(one_read)

    def total(x):
        sample = model.prepare(rows)
        return model.total(space_of(model, sample).unpack(x), sample, None)[0]

    root = fit._solution.root
    hessian = jax.jit(jax.hessian(total))(fit._solution.x)
    np.testing.assert_allclose(-root.T @ hessian @ root, np.eye(4), atol=3e-3)


def test_no_read_error_gives_the_ordinary_fit(one_read):
    plain = jg.fit(jg.Growth(error="normal-cv"), one_read)
    for model in (jg.Growth(read_cv=1e-3), jg.Growth(ages="continuous")):
        fit = jg.fit(model, one_read)
        for name, estimate in plain.estimate.items():
            assert fit.estimate[name] == pytest.approx(estimate, abs=1e-3 * plain.se[name])
    assert "taken as exact" in fit.warnings[0]


def test_fixing_linf_rescues_data_with_no_asymptote():
    age = np.repeat(np.arange(1.0, 9), 12)
    data = jg.GrowthData(40 + 8 * age + age**2 + np.random.default_rng(0).normal(0, 4, 96), age)
    free = jg.fit(jg.Growth(), data)
    assert (free.status, free.ok) == ("no_asymptote", False)
    fixed = jg.fit(jg.Growth(), data, fix={"linf": 400})
    assert fixed.status == "converged"
    assert fixed.estimate["linf"] == 400
    line = fixed.predict([2.0])["length"][0]
    assert line == pytest.approx(
        400 * (1 - np.exp(-fixed.estimate["k"] * (2 - fixed.estimate["t0"])))
    )


@pytest.mark.parametrize(
    ("age", "mean", "status"),
    [
        ([3] * 30, [300] * 30, "too_few_data"),
        ([2, 5] * 15, [200, 380] * 15, "too_few_data"),
        ([1, 2, 3], [100, 170, 200], "too_few_data"),
        ([1, 2, 3, 4, 5] * 8, [400, 300, 250, 225, 212] * 8, "undefined"),
        ([1, 4, 5, 6, 7] * 8, [100, 420, 410, 400, 390] * 8, "not_identified"),
    ],
)
def test_data_that_cannot_give_a_curve_say_why(age, mean, status):
    length = np.array(mean) + np.random.default_rng(1).normal(0, 5, len(age))
    fit = jg.fit(jg.Growth(), jg.GrowthData(length, age))
    assert fit.status == status
    json.dumps(fit.to_dict(), allow_nan=False)


def test_skew_t_reports_its_skew_normal_limit():
    random = np.random.default_rng(3)
    age = random.integers(1, 15, 400)
    error = 0.2 * random.beta(4, 2.5, 400)  # skewed, with tails lighter than any skew-t's
    fit = jg.fit(
        jg.Growth(error="log-skew-t"),
        jg.GrowthData(500 * (1 - np.exp(-0.2 * age)) * np.exp(error), age),
    )
    assert (fit.status, fit.estimate["nu"]) == ("converged", np.inf)
    assert any("skew-normal" in warning for warning in fit.warnings)
    assert fit.se["k"] > 0
    assert fit.fish()["residual"].std() == pytest.approx(1, abs=0.05)


def test_a_batch_matches_single_fits_and_one_bad_replicate_sinks_no_other(fish):
    truth = jg.fit(LAPLACE, fish).estimate
    samples = jg.simulate(LAPLACE, truth, like=fish, replicates=200, seed=1)
    assert np.array_equal(np.isnan(samples.reads[7]), np.isnan(fish.reads))
    samples.length[3, 0] = np.inf
    fits = jg.fit(LAPLACE, samples)
    assert fits.status[3] == "invalid_data"
    assert fits.converged.sum() == 199
    assert fits.loglik[5] == pytest.approx(jg.fit(LAPLACE, samples[5]).loglik, abs=1e-6)
    lower, upper = (limit[fits.converged] for limit in fits.interval()["k"])
    covered = np.mean((lower < truth["k"]) & (truth["k"] < upper))
    assert abs(covered - 0.95) < 3 * (0.95 * 0.05 / 199) ** 0.5
    assert len(fits.to_frame()) == 200
    assert "199 of 200 fits converged" in str(fits)


def test_another_data_set_of_similar_size_compiles_nothing(fish, fit, caplog):
    with jax.log_compiles(), caplog.at_level("WARNING"):
        assert jg.fit(jg.Growth(), fish[:330]).converged
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]


def test_solve_works_inside_jit_and_vmap(one_read, x64):
    def linf(scale):
        data = jg.GrowthData(scale * one_read.length, one_read.reads)
        return jg.solve(jg.Growth(), data).estimate["linf"]

    expected = jg.fit(jg.Growth(), one_read).estimate["linf"] * np.array([1, 2])
    np.testing.assert_allclose(jax.jit(jax.vmap(linf))(jnp.array([1.0, 2])), expected, rtol=1e-6)


@pytest.mark.parametrize("model", [LAPLACE, jg.Growth()], ids=["laplace", "classes"])
def test_a_wide_batch_lowers_for_cuda_with_no_host_callback(fish, model, x64):
    bound, rows = model.bind(fish)
    batch = jax.tree.map(lambda a: np.stack([a] * 4), rows)
    step = jax.jit(lambda batch: over_chunk(solve_with, (bound, {}, {}), batch, 4, True).vector)
    program = step.trace(batch).lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in program
    assert "callback" not in program


def test_estimated_ages_beat_the_mean_read_and_their_intervals_cover():
    random = np.random.default_rng(4)
    age = random.gamma(4, 1.5, 450)
    length = 500 * (1 - np.exp(-0.15 * (age + 1))) * random.normal(1, 0.05, 450)
    reads = age[:, None] * random.normal(1, 0.2, (450, 3))
    table = jg.fit(LAPLACE, jg.GrowthData(length, reads)).fish()
    assert np.mean((table["age"] - age) ** 2) < 0.7 * np.mean((reads.mean(1) - age) ** 2)
    covered = np.mean((table["age_lower"] < age) & (age < table["age_upper"]))
    assert abs(covered - 0.95) < 3 * (0.95 * 0.05 / 450) ** 0.5
    assert table["residual"].std() == pytest.approx(1, abs=3 / 900**0.5)


def test_prediction_is_the_delta_method(fit):
    linf, k, t0 = (fit.estimate[name] for name in ("linf", "k", "t0"))
    decay = np.exp(-k * (5 - t0))
    gradient = np.array([1 - decay, linf * (5 - t0) * decay, -linf * k * decay])
    row = fit.predict(age=[1, 5, 10]).iloc[1]
    assert row["length"] == pytest.approx(linf * (1 - decay))
    assert row["se"] == pytest.approx((gradient @ fit.covariance[:3, :3] @ gradient) ** 0.5)
    half = 1.959964 * np.hypot(row["se"], fit.estimate["cv"] * row["length"])
    assert row["prediction_upper"] == pytest.approx(row["length"] + half)


def test_columns_that_disagree_one_way_are_pointed_out(fish):
    reads = fish.reads + np.outer(np.arange(400) % 3 == 0, [0, 0, 1])
    warnings = jg.fit(jg.Growth(), jg.GrowthData(fish.length, reads)).warnings
    assert any("read 3" in warning and "symmetry" in warning for warning in warnings)


def test_a_saved_fit_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    opened = jg.load(tmp_path / "fit.npz")
    assert opened.to_dict() == fit.to_dict()
    assert str(opened) == str(fit)
    pd.testing.assert_frame_equal(opened.predict([2, 9]), fit.predict([2, 9]))
    with pytest.raises(jg.InputError, match="already exists"):
        fit.save(tmp_path / "fit.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "fit.npz").read_bytes()[:500])
    with pytest.raises(jg.InputError, match="damaged"):
        jg.load(tmp_path / "cut.npz")


def test_users_text_stays_text(tmp_path):
    name = "<script>$x^$ [red]\x1b[2J"
    frame = pd.read_csv(EXAMPLE).rename(columns={"length": name})
    fit = jg.fit(jg.Growth(), jg.read_growth(frame, length=name))
    assert "\x1b" not in str(fit)
    fit.plot().savefig(io.BytesIO())
    fit.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;$x^$ [red]" in page
