import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.mcmc.diagnostics import ess_of_sd, summarise

SHAPES = np.linspace(3, 30, 32)


class Gammas(jg.Model):
    """Skewed in their logs, and the last few are cut by their priors."""

    bound_sharpness = 8

    def parameters(self):
        return {"x": jg.Parameter(lower=0.0, shape=SHAPES.shape)}

    def starts(self, shapes):
        return [{"x": shapes}]

    def total(self, p, shapes, state):
        return (shapes * jnp.log(p["x"]) - p["x"]).sum(), state

    def observations(self, shapes):
        return jnp.asarray(100)


def test_hmc_matches_exact_moments():
    posterior = jg.sample(Gammas(), SHAPES, priors={"x": "loguniform(0.001, 28)"}, draws=2500)
    assert (posterior.status, posterior.sampler) == ("converged", "hmc")
    below = [stats.gamma(SHAPES + k).cdf(28) for k in range(3)]
    mean = SHAPES * below[1] / below[0]
    sd = np.sqrt(SHAPES * (SHAPES + 1) * below[2] / below[0] - mean**2)
    found = summarise(draws := posterior.draws["x"])
    assert np.abs((found.mean - mean) / found.mcse).max() < 4
    assert np.abs(np.log(found.sd / sd) * ess_of_sd(draws) ** 0.5).max() < 4
