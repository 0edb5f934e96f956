"""numpyro flattens a distribution in the order of a set, which differs between processes."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

pytestmark = pytest.mark.versions

# One program reads a prior that is passed in, and another makes one to pass out.
PROGRAM = """
import json, sys, jax, numpy as np, jaxgrowth
import numpyro.distributions as dist
from jaxgrowth.engine.mcmc import priors
from jaxgrowth.engine.runtime.programs import compiled
jaxgrowth.use_cache(sys.argv[1])
jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)
traced = []
jax.monitoring.register_event_duration_secs_listener(lambda _, s, **k: traced.append(str(k)))
given = priors.checked_priors({"a": "student-t(3, 500, 20)"}, {"a": jaxgrowth.Parameter()})["a"]
density = compiled(dist.StudentT.log_prob)(given, 480.0)
made = compiled(priors.PrecisionGamma)(2.0, 7.0)
order = [float(leaf) for leaf in jax.tree.leaves((given, made))]
print(json.dumps([float(density), priors.describe(made), "log_prob_0" in str(traced), order]))
"""


def run(seed, cache, *command):
    settings = {"PYTHONHASHSEED": str(seed), "JAXGROWTH_CACHE": str(cache)}
    words = [sys.executable, *map(str, command)]
    done = subprocess.run(words, env=os.environ | settings, capture_output=True, check=True)
    return json.loads(done.stdout)


def test_a_stored_program_takes_and_gives_priors_the_right_way_round(tmp_path):
    runs = [run(seed, tmp_path, "-c", PROGRAM, tmp_path) for seed in (1, 2, 3, 6)]
    densities, texts, traced, orders = zip(*runs, strict=True)
    assert densities == pytest.approx([stats.t.logpdf(480, 3, 500, 20)] * 4)
    assert set(texts) == {"precision-gamma(2, 7)"}
    assert traced == (True, False, False, False)
    assert len({tuple(order[:3]) for order in orders}) > 1, "these seeds no longer test anything"
    assert len({tuple(order[3:]) for order in orders}) > 1, "these seeds no longer test anything"


@pytest.mark.slow
def test_a_posterior_is_the_same_warm_as_with_no_cache(tmp_path):
    rng = np.random.default_rng(0)
    age = rng.integers(1, 5, 20)
    length = (500 * (1 - np.exp(-0.2 * (age + 0.5))) + rng.normal(0, 20, 20)).round()
    fish = tmp_path / "fish.csv"
    np.savetxt(fish, np.c_[age, length], "%d", ",", header="age,length", comments="")
    command = ["-m", "jaxgrowth", "sample", fish, "--prior", "linf=normal(500,20)", "--json"]
    cold = run(1, "off", *command)
    assert cold["parameters"]["linf"]["median"] == pytest.approx(500, abs=20)
    for seed in (1, 2, 3, 6):
        warm = run(seed, tmp_path / "cache", *command)
        assert warm["priors"] == cold["priors"]
        assert warm["parameters"]["linf"] == pytest.approx(cold["parameters"]["linf"], rel=1e-6)
