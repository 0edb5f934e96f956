import math

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL
from jaxgrowth.engine.mcmc import priors
from jaxgrowth.errors import InputError

PARAMETERS = {"linf": POSITIVE, "t0": REAL}


@pytest.mark.parametrize(
    ("text", "at", "expected"),
    [
        ("uniform(300, 1200)", 500, -math.log(900)),
        ("normal(1, 2)", 0.3, stats.norm(1, 2).logpdf(0.3)),
        ("lognormal(1, 0.5)", 3, stats.lognorm(0.5, scale=math.e).logpdf(3)),
        ("gamma(15, 100)", 0.2, stats.gamma(15, scale=0.01).logpdf(0.2)),
        ("-gamma(10, 4)", -2, stats.gamma(10, scale=0.25).logpdf(2)),
        ("2 + exponential(0.5)", 7, stats.expon(2, 2).logpdf(7)),
        ("precision-gamma(3, 2)", 0.7, stats.invgamma(3, scale=2).logpdf(0.49) + math.log(1.4)),
        ("flat", 9, 0),
    ],
)
def test_text_gives_the_density_and_comes_back(text, at, expected, x64):
    prior = priors.checked_priors({"t0": text}, PARAMETERS)["t0"]
    assert priors.describe(prior) == text
    density = jax.jit(lambda prior, at: prior.log_prob(at))(prior, float(at))
    assert density == pytest.approx(expected, abs=1e-10)


def test_a_negated_prior_has_its_bounds_reversed():
    assert priors.bounds(priors.parse("1 - beta(2, 2)", "x")) == (0, 1)
    assert priors.bounds(priors.parse("-gamma(10,4)", "x")) == (-math.inf, 0)


def test_later_priors_win_and_a_set_keeps_to_the_model():
    sets = {"old": {"linf": "uniform(1, 2)", "t0": "flat", "other": "flat"}}
    found = priors.checked_priors(["old", {"linf": dist.Uniform(3, 4)}], PARAMETERS, sets)
    assert {n: priors.describe(p) for n, p in found.items()} == {
        "linf": "uniform(3, 4)",
        "t0": "flat",
    }
    assert all(leaf.dtype == float for leaf in jax.tree.leaves(found))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"Linf": "flat"}, "Did you mean 'linf'"),
        ({"linf": "unifrom(1,2)"}, "Did you mean 'uniform'"),
        ({"linf": "uniform(2,1)"}, "lower below upper"),
        ({"linf": "normal(1)"}, r"normal\(mean, sd\)"),
        ({"linf": "normal(1,0)"}, "sd above 0"),
        ({"linf": "normal(nan,1)"}, "finite"),
        ({"linf": "uniform(-2,-1)"}, "wholly outside"),
        ({"linf": "500"}, "not of the form"),
        ({"linf": 500}, "use fix"),
        ({"linf": dist.Poisson(2.0)}, "continuous"),
        ({"linf": dist.Normal(np.zeros(3), 1.0)}, "shape"),
        ("hatch", "unknown set of priors"),
        (3, "must be a set's name"),
    ],
)
def test_bad_priors_are_explained(given, message):
    with pytest.raises(InputError, match=message):
        priors.checked_priors(given, PARAMETERS)
