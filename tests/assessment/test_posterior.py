import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.report.assessment_study import against_baseline, percent_error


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


def test_a_study_pairs_its_situations():
    sample = {"sampler": "hmc", "warmup": 100, "draws": 100, "ess": 100, "rhat": 1.05}
    common = {"model": "assessment", "priors": "hatch-study", "sample": sample}
    methods = [
        {"name": "no error", "view": {"misread": []}, **common},
        {"name": "catch", "view": {"misread": ["catch"]}, **common},
    ]
    simulator = {"model": "posterior-stock", "matrix": "hatch-under"}
    study = jg.run_study({"replicates": 3, "simulator": simulator, "methods": methods})
    exact, misread = study.fits("base").values()
    assert exact.converged.all()
    np.testing.assert_array_equal(exact.truth, misread.truth)
    assert len(set(exact.select("f_msy").truth.ravel())) == 3
    assert np.abs(percent_error("ssb")(exact, exact)).max() < 20
    assert (against_baseline("recruits")(misread, exact) < 0).all()
