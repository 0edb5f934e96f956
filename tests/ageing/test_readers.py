import dataclasses
import json

import equinox as eqx
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxgrowth as jg
from jaxgrowth.ageing.model.build import Options, build
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/ageing.json").read_text())["reader_model"]


@compiled
def at(model, data, p):
    return -model.total(p, data, None)[0], model.derived(p, data)


def by_name(model, given):
    curves = zip(dict(model.ranges), [*given["bias"], *given["sd"]], strict=True)
    return {k: np.array(v, float) for k, v in {**given, **dict(curves)}.items()}


def polished(model, data, p):
    """`p` after Newton's method on its free parameters, to a gradient of zero."""
    with jax.enable_x64(True):
        fixed = model.fixed(data)
        x, unravel = ravel_pytree({k: p[k] for k in model.parameters() if k not in fixed})
        slope = jax.jit(jax.grad(lambda x: -model.total(p | unravel(x), data, None)[0]))
        x, nudges = np.array(x), 1e-5 * np.eye(len(x))
        for _ in range(100):
            if np.abs(gradient := np.array(slope(x))).max() < 1e-8:
                return p | jax.device_get(unravel(x))
            hessian = np.array([slope(x + h) - slope(x - h) for h in nudges]) / 2e-5
            values, vectors = np.linalg.eigh(hessian + hessian.T)
            step = vectors @ (2 * (gradient @ vectors) / np.abs(values))
            x -= step / max(1, 2 * np.abs(step).max())
    raise AssertionError("no maximum near the reference")


def example(shared, name):
    stem = shared / "data/ageing" / name
    return jg.Readers.read(stem.with_suffix(".spc")), jg.read_ages(stem.with_suffix(".dat"))


@pytest.mark.parametrize("name", ["WHS2", "REB2022", "BG2022_trim_8_1"])
def test_fits_match_ageingerror(shared, reference, name):
    fit, expected = jg.fit(*example(shared, name)), reference["fits"][name]
    assert fit.converged
    # Each empty age can leave 1e-4 of the objective unclaimed, in either program.
    assert fit.objective == pytest.approx(expected["objective"], abs=1e-3)
    assert fit.loglik == pytest.approx(sum(expected["loglik_by_data_set"]), abs=1e-3)
    assert fit.aic == pytest.approx(2 * expected["n_free_parameters"] - 2 * fit.loglik)
    np.testing.assert_allclose(fit.derived["sd"], expected["sd_at_age"], rtol=1e-3)
    # AgeingError stops short where neighbouring old ages are barely separable, so its
    # proportions are checked at its own parameters, and ours at the maximum that it was nearing.
    model, data = fit.model.bind(fit.data)
    theirs = by_name(model, expected["parameters"])
    for p, proportions, tolerance in (
        (theirs, expected["true_age_proportions"], 1e-8),
        (polished(model, data, theirs), fit.derived["proportions"], 1e-4),
    ):
        np.testing.assert_allclose(
            at(model, data, p)[1]["proportions"], proportions, atol=tolerance
        )
    se = [v for v in fit.se.values() if np.ndim(v) == 0 and not np.isnan(v)]
    np.testing.assert_allclose(se, expected["se_of_free_sd_parameters"], rtol=0.01)
    if table := expected.get("error_matrix_reader_1"):
        np.testing.assert_allclose(fit.matrix(1).probabilities, table, atol=2e-4)


def test_the_spline_example_has_a_higher_maximum(shared):
    readers, data = example(shared, "WHS2")
    rows = [*readers.limits[1][:3], (-10, 40, -1.2, 1), (-10, 40, -1.6, 1)]
    fit = jg.fit(dataclasses.replace(readers, limits=((), rows)), data)
    assert fit.converged and fit.objective == pytest.approx(5208.922, abs=1e-3)


def test_objective_where_ageingerror_did_not_converge(shared, reference):
    readers, data = example(shared, "BG2022")
    model, bound = readers.bind(data)
    expected = reference["fits"]["BG2022"]
    objective, _ = at(model, bound, by_name(model, expected["parameters"]))
    assert float(objective) == pytest.approx(expected["objective_exact_tails"], abs=1e-6)


@pytest.mark.parametrize("case", range(3))
def test_every_option_matches_ageingerror(shared, reference, tmp_path, case):
    check = reference["option_checks"][case]
    groups = " ".join(map(str, check["minus_plus_reference"]))
    (path := tmp_path / "a.dat").write_text(
        (shared / check["dat"]).read_text().replace("0 9 5", groups)
    )
    knots = [check[key] for key in ("spline_knots", "linear_knots") if key in check]
    readers = jg.Readers(bias=check["bias_option"], sd=check["sd_option"], knots=knots)
    model, data = readers.bind(jg.read_ages(path))
    objective, derived = jax.device_get(at(model, data, by_name(model, check["parameters"])))
    assert objective == pytest.approx(check["objective"], abs=1e-6)
    np.testing.assert_allclose(derived["sd"], check["sd_at_age"], atol=1e-12)
    np.testing.assert_allclose(derived["bias"] + np.arange(10) + 0.5, check["expected_age"])


def design(fish=300, readers=3, known=False):
    rng = np.random.default_rng(1)
    age = rng.integers(0, 9, fish)
    reads = np.clip(age + rng.integers(-1, 2, (readers, fish)), 0, 8).astype(float)
    reads[-1, ::3] = np.nan
    table = {f"read{i + 1}": column for i, column in enumerate(reads)}
    table["known"] = np.where(np.arange(fish) % 4, np.nan, age)
    return jg.read_ages(table, known_age="known" if known else None)


def test_simulator_has_mean_score_zero_and_the_gradient_is_right():
    like = design(known=True)
    readers = jg.Readers(bias=["none", "linear", "curved"], sd=["curved-sd", "linear-cv", -1])
    model = readers.bind(like)[0]
    curves = [0.9, 1.3, 0.1, 7.5, 0.4, 0.2, 1.1, 0.3, 0.15]
    truth = {name: np.full(p.shape, -0.3) for name, p in model.parameters().items()}
    truth |= dict(zip(dict(model.ranges), map(np.array, curves), strict=True))
    batch = jg.simulate(readers, truth, like=like, replicates=400, seed=3)
    assert np.array_equal(np.isnan(batch.reads[7]), np.isnan(like.reads))

    @compiled
    def scores(model, batch, truth):
        space = space_of(model, None)
        x = space.pack(truth)

        def both(data):
            automatic = jax.grad(lambda x: model.total(space.unpack(x), data, None)[0])(x)
            return automatic, model.integrator()._evaluate(
                space.unpack, x, data, None, False
            ).gradient

        return jax.lax.map(both, batch)

    automatic, score = map(np.asarray, scores(*readers.bind(batch, batched=True), truth))
    np.testing.assert_allclose(score, automatic, atol=1e-8)
    assert np.abs(score.mean(0) / (score.std(0) / 20)).max() < 3.5


def test_solve_traces_through_the_data(x64):
    readers = jg.Readers(bias=[0, 0, 1], sd=[1, -1, 7])
    solution = jax.eval_shape(lambda data: jg.solve(readers, data), design(known=True))
    assert solution.derived["sd"].shape == (4, 9)


def test_candidates_share_one_program():
    data = design()
    options = [Options((0, 0, 0), (1, -1, -1)), Options((0, 2, 1), (3, 7, 2))]
    generic = [build(each, data, generic=True) for each in options]
    assert eqx.tree_equal(*(jax.tree.map(np.shape, model) for model in generic))


def test_seven_readers_in_a_chain_of_pairs(tmp_path):
    rng = np.random.default_rng(2)
    age, first = rng.integers(2, 13, 1200), np.arange(1200) % 6
    slope = np.array([1, 1, 1, 1, 1, 1, 0.85])
    reads = np.floor(
        slope * (age[:, None] + 0.5) + 0.08 * age[:, None] * rng.normal(size=(1200, 7))
    )
    saw = (np.arange(7) == first[:, None]) | (np.arange(7) == first[:, None] + 1)
    table = {f"reader{i + 1}": column for i, column in enumerate(np.where(saw, reads, -999).T)}
    fit = jg.fit(jg.Readers(bias="linear", sd=["constant-cv", *[-1] * 6]), table)
    assert fit.converged and fit.n == 1200
    for name, truth in {"cv_1": 0.08, **{f"bias_{i + 1}": slope[i] for i in range(1, 7)}}.items():
        assert abs(fit.estimate[name] - truth) < 3.5 * fit.se[name]
    assert fit.derived_se["bias"][6, 10] == pytest.approx(10.5 * fit.se["bias_7"])
    fit.save(tmp_path / "fit.jg")
    assert jg.load(tmp_path / "fit.jg").to_dict() == fit.to_dict()


def test_known_ages_put_the_observed_bias_beside_the_estimate(shared):
    data = jg.read_ages(shared / "data/growth/ShadCR.csv", age="agerC1", known_age="trueAge")
    fit = jg.fit(jg.Readers(bias="curved", sd="constant-cv"), data)
    table = fit.to_frame("by_age").query("known_fish > 0")
    error = data.reads[:, 0] - data.reads[:, 1]
    observed = [error[data.reads[:, 1] == age].mean() for age in range(3, 9)]
    np.testing.assert_allclose(table["observed_bias"], observed)
    assert (abs(table["bias"] - observed) < 2.5 * table["sd"] / table["known_fish"] ** 0.5).all()
    assert "observed_bias" in repr(fit) and fit.plot().axes[1].collections


APART = {
    "read1": [1, 2, None, None],
    "read2": [1, 3, None, None],
    "read3": [None, None, 2, 3],
    "read4": [None, None, 2, 4],
}


@pytest.mark.parametrize(
    ("options", "table", "words"),
    [
        ({}, {"read1": [1, 2, 3], "read2": [1, 2, 3]}, "never disagree"),
        ({}, {"read1": [1, None], "read2": [None, 2]}, "no fish has two reads"),
        ({}, {"read1": [1, 2.5], "read2": [1, 2]}, "row 2, column 'read1'.*whole age"),
        ({}, {"read1": [1, -1.5], "read2": [1, 2]}, "row 2, column 'read1'"),
        ({"bias": [1, 1, 1, 1]}, APART, "At least one reader must be unbiased"),
        ({"bias": [0, 1, 1, 1]}, APART, "links read3, read4 to an unbiased"),
        ({"sd": [1, -1]}, APART, "options for 2 readers"),
        ({"sd": [1, -3, 1, 1]}, APART, "only an earlier reader"),
        ({"sd": "constant"}, APART, "Did you mean 'constant-cv'"),
        ({"sd": [4, 1, 1, 1]}, APART, "needs one known age"),
        ({"unbiased": "read5"}, APART, "unknown reader"),
    ],
)
def test_refusals_name_the_cause(options, table, words):
    with pytest.raises(jg.InputError, match=words):
        jg.fit(jg.Readers(**options), table)


DAT = "Range_of_ages\n0 5\n\nData_set_1\n2\n2\n0 5 2 # ages\n1 2\n3 1 2\n4 2 -999\n"
SPC = "# reader Bias Sigma\n1 0 7\n2 0 -1\nBias_Pars\nSigma_Pars\n0 1 .2 1\n0 2 .5 0 # old\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("3 1 2", "3 1 7", "line 9: a read is above the oldest age"),
        ("3 1 2", "3 1", "line 9: expected a count and reads"),
        ("4 2 -999\n", "", "said to have 2 rows, but has 1"),
        ("0 5 2", "0 9 2", "line 7: the minus, plus and reference"),
        ("0 1 .2 1\n", "", "need 2 lines under Sigma_Pars"),
        ("0 1 .2 1", "1 0 .2 1", "line 6: low must be below high"),
        ("1 0 7", "1 0 5", "missing, for reader 1's knots"),
        ("1 0 7", "1 0 9", "unknown SD option 9"),
    ],
)
def test_control_file_faults_are_located(tmp_path, old, new, words):
    (tmp_path / "a.dat").write_text(DAT.replace(old, new))
    (tmp_path / "a.spc").write_text(SPC.replace(old, new))
    with pytest.raises(jg.InputError, match=words):
        jg.fit(jg.Readers.read(tmp_path / "a.spc"), tmp_path / "a.dat")
