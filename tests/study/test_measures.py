import math

import numpy as np
import pytest
from scipy import stats

from jaxgrowth.study.measures import measures, median, uniformity


def test_measures_match_a_hand_calculation():
    estimate, se = np.array([9.0, 10, 11, 14]), np.array([1.0, 1, 2, 2])
    got = measures(np.full(4, 10.0), estimate, se, estimate - 1.5 * se, estimate + 1.5 * se)
    sd = math.sqrt(14 / 3)  # the errors are -1, 0, 1 and 4
    wanted = {
        "bias": 1,
        "bias_mcse": sd / 2,
        "relative_bias": 0.1,
        "relative_bias_mcse": sd / 20,
        "median_proportional_error": 0.05,
        "mae": 1.5,
        "mae_mcse": math.sqrt(3) / 2,
        "rmse": math.sqrt(4.5),
        "rmse_mcse": math.sqrt(59) / 2 / (2 * math.sqrt(4.5)),
        "empirical_sd": sd,
        "empirical_sd_mcse": sd / math.sqrt(6),
        "mean_se": 1.5,
        "mean_se_mcse": math.sqrt(1 / 3) / 2,
        "coverage": 0.75,
        "coverage_mcse": math.sqrt(3) / 8,
        "width": 4.5,
        "width_mcse": math.sqrt(3) / 2,
    }
    assert {name: got[name] for name in wanted} == pytest.approx(wanted)


def test_a_truth_of_zero_has_no_proportional_error():
    estimate = np.array([-1.0, 2, 3])
    got = measures(np.zeros(3), estimate, *[np.full(3, np.nan)] * 3)
    assert got["bias"] == pytest.approx(4 / 3)
    assert np.isnan([got[n] for n in ("relative_bias", "median_proportional_error")]).all()
    assert np.isnan([got[n] for n in ("coverage", "mean_se", "width")]).all()


def test_no_fits_and_one_fit():
    assert np.isnan(list(measures(*[np.zeros(0)] * 5).values())).all()
    got = measures(*np.array([[2.0], [3], [1], [1], [5]]))
    assert (got["rmse"], got["coverage"]) == (1, 1)
    assert np.isnan([got["rmse_mcse"], got["empirical_sd"]]).all()


def test_the_error_of_a_median_is_its_sd_over_repeats():
    samples = np.random.default_rng(0).exponential(size=(1000, 200))
    middle, error = np.array([median(sample) for sample in samples]).T
    assert error.mean() == pytest.approx(middle.std(), rel=0.07)  # 3 Monte Carlo errors


def test_uniformity_is_pearsons_test():
    counts, statistic, p = uniformity(np.random.default_rng(0).integers(100, size=400))
    assert (len(counts), counts.sum()) == (20, 400)
    assert (statistic, p) == pytest.approx(tuple(stats.chisquare(counts)))
    assert uniformity(np.arange(100))[1] == 0
    assert uniformity(np.arange(100) // 2)[2] < 1e-9
