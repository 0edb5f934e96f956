import tomllib

import numpy as np
import pytest

from jaxgrowth.study.config import bundled


def test_the_sampler_is_calibrated_and_a_wrong_prior_is_caught(store_study):
    config = tomllib.loads(bundled()["calibration"].read_text(encoding="utf-8"))
    config["scenarios"] = config["scenarios"][:1]
    right = {**config["methods"][0], "sample": {"draws": 200}}
    config["methods"] = [right, {**right, "name": "wrong", "priors": {"k": "lognormal(-1, 0.1)"}}]
    study = store_study(config, replicates=100)
    p = {(row["method"], row["parameter"]): row["p"] for row in study.to_dict()["ranks"]}
    assert min(p[right["name"], name] for name in ("linf", "k", "t0", "sigma")) > 0.01 / 4
    assert p["wrong", "k"] < 1e-6
    assert len(study.plot("ranks").axes) == 8


def test_posteriors_of_a_users_model_match_the_conjugate_ones(own, store_study):
    known = {**own["methods"][0], "fix": {"sd": 4}}
    bayes = {"name": "bayes", "sample": True, "criteria": True, "priors": {"mu": "normal(8, 1)"}}
    own["methods"] = [known, known | bayes]
    study = store_study(own, replicates=10, width=64)
    ml, posterior = study.fits("base").values()
    precision = 1 + 20 / 16
    mean, sd = (8 + 20 / 16 * ml.estimate[:, 0]) / precision, precision**-0.5
    assert posterior.converged.all() and (posterior.rhat < 1.01).all()
    assert (np.abs(posterior.estimate[:, 0] - mean) < 4 * sd / np.sqrt(posterior.ess)).all()
    assert posterior.se[:, 0].mean() == pytest.approx(sd, rel=0.03)
    np.testing.assert_allclose(posterior.select("multiples").estimate[:, 1], 3 * mean, atol=0.35)
    shrinkage = (mean - ml.estimate[:, 0]) ** 2 * 20 / 16
    dic = -2 * ml.loglik + shrinkage + 2 * 20 / 16 / precision
    assert (posterior.dic - dic).mean() == pytest.approx(0, abs=0.15)

    # A posterior does not depend on which others share its chunk.
    store_study(own, "b", replicates=3, width=64)
    extended = store_study(own, "b", replicates=10, width=64).fits("base")["bayes"]
    np.testing.assert_array_equal(extended.estimate, posterior.estimate)
