import jax
import numpy as np
import pytest

import jaxgrowth as jg


def test_single_precision_gives_the_same_answers_and_failures(small, store_study):
    small["grid"] = {"n": [2, 128]}
    double, single = store_study(small, "b"), store_study(small, precision="single")
    exact, rounded = (study.fits("n=128")["mean"] for study in (double, single))
    assert rounded.converged.all() and (rounded.estimate != exact.estimate).all()
    assert (rounded.estimate == rounded.estimate.astype(np.float32)).all()
    assert (np.abs(rounded.estimate - exact.estimate) < 0.01 * exact.se).all()
    np.testing.assert_allclose(rounded.se, exact.se, rtol=0.01)
    np.testing.assert_array_equal(rounded.truth, exact.truth)

    # Failed fits were done again in double precision.
    exact, again = (study.fits("n=2")["mean"] for study in (double, single))
    np.testing.assert_equal([again.status, again.loglik], [exact.status, exact.loglik])
    with pytest.raises(jg.InputError, match="precision was 'single' and is now 'double'"):
        store_study(small)


def test_posteriors_agree_within_their_monte_carlo_error(own, store_study):
    own["replicates"] = 8
    own["methods"][0] |= {"sample": True, "priors": {"sd": "halfnormal(5)"}}
    exact, rounded = (
        store_study(own, precision, precision=precision).fits("base")["ml"]
        for precision in ("double", "single")
    )
    assert rounded.converged.all() and (rounded.estimate != exact.estimate).all()
    assert (np.abs(rounded.estimate - exact.estimate) < 4 * exact.se * (2 / 400) ** 0.5).all()


def test_it_is_refused_where_it_is_not_safe(own, store_study, tmp_path):
    own["simulator"]["truth"]["mu"] = 10**8  # the SD of 2 is below the last digit
    with pytest.raises(jg.InputError, match="'ml' in scenario 'base': single precision is not"):
        store_study(own, precision="single")
    assert not (tmp_path / "a" / "manifest.json").exists()
    for name in ("weight_ageing_error", "length_stratified"):
        with pytest.raises(jg.InputError, match="not safe for a block of random effects"):
            store_study(name, precision="single", replicates=2)


def test_age_classes_keep_their_gradient_where_a_read_is_all_but_impossible():
    fish = jg.GrowthData([100.0, 180, 250, 300, 330], [[1, 1], [2, 3], [4, 4], [7, 6], [20, 19]])
    model, arrays = jg.Growth().bind(fish)

    def tables(cv):
        return model.ages.read_tables({"read_cv": cv}, model.prepare(arrays))[0].sum()

    slope = jax.jit(jax.grad(tables))(np.float32(0.1))
    assert slope.dtype == np.float32 and np.isfinite(slope)
