import jax
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.assessment.study.stock import PosteriorStock


@pytest.mark.versions
def test_the_posterior(fit, stock, tmp_path):
    posterior = jg.sample(fit.model, stock, priors="hatch", seed=1)
    assert (posterior.status, posterior.sampler) == ("converged", "hmc")
    assert posterior.priors["f"] == "uniform(0.001, 2)"
    assert posterior.draws["s"].max() < 1
    ssb = posterior.to_dict()["ssb"]
    assert np.abs((ssb["estimate"] - fit.derived["ssb"]) / fit.derived_se["ssb"]).max() < 2
    check = posterior.check()
    assert check["p_d"] == pytest.approx(77, abs=8)
    # With its sigma free, a source's chi-square is one degree of freedom short of a replicate's.
    assert (check["p"], check["p_catch"]) == pytest.approx((0.53, 0.52), abs=0.03)
    posterior.save(tmp_path / "p.npz")
    assert jg.load(tmp_path / "p.npz").reference_points == posterior.reference_points


def test_the_study_misreads_only_what_a_method_views(x64):
    stock = PosteriorStock(matrix="hatch-under")
    source = stock.bind()

    @jax.jit
    def draw(seed):
        values, truth = source.draw(jax.random.key(seed))
        return source.view(values, []), source.view(values, ["catch", 2]), truth

    exact, misread, truth = jax.device_get(draw(1))
    chance = stock.ageing_error.probabilities
    for j, matrix in enumerate([chance, np.eye(6), chance]):
        np.testing.assert_allclose(misread.observed[j], exact.observed[j] @ matrix)
    assert truth["f_msy"] != draw(2)[2]["f_msy"]
    # The trawl's first age is q times the true recruits, with noise.
    assert 0.15 < np.log(exact.indices[0].values[:, 0] / truth["recruits"]).std() < 0.5
