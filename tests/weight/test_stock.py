import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxgrowth as jg

CONFIG = Path(__file__).parents[2] / "configs" / "weight_ageing_error.toml"


@pytest.mark.long
def test_knowing_the_matrix_removes_the_bias():
    config = tomllib.loads(CONFIG.read_text())
    del config["methods"][1]
    study = jg.run_study(config, replicates=30)
    for method, fits in study.fits("misread").items():
        assert fits.converged.all()
        first = fits.select("L1")
        errors = (first.estimate - first.truth).ravel()
        biased = abs(errors.mean()) > 4 * errors.std() / np.sqrt(len(errors))
        assert biased == (method == "age means")
    known = study.fits("misread")["true matrix"].select("L2")
    covered = (known.lower < known.truth) & (known.truth < known.upper)
    assert covered.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 30)
    # Misread weights cover 92%, because the cohort SD is then poorly known; exact ones cover 95%.
    weights = study.fits("exact")["true matrix"].select("weight")
    covered = (np.abs(weights.estimate - weights.truth) < 1.96 * weights.se)[:, :430].mean(1)
    assert abs(covered.mean() - 0.95) < 4 * covered.std() / np.sqrt(len(covered))
    for figure in config["figures"]:
        assert study.plot(figure["name"]).axes[0].has_data()
