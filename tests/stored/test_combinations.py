"""Each combination of options gives the values, gradients and draws that it gave before the class
model was built from parts. `combinations.json` holds those, and is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.stored.combinations import OTHERS, QUICK, numbers

THEN = json.loads(Path(__file__).with_name("combinations.json").read_text("utf-8"))


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)]
)
def test_a_combination_keeps_its_numbers(name):
    then = dict(THEN[name])
    now = numbers(name, then.pop("x"))
    options = (QUICK | OTHERS)[name]
    if options.get("life") and options.get("outliers"):
        # Maturity followed a mistaken length then, and `test_composition` holds it to the model.
        del then["draws"][2], now["draws"][2]
    for key, values in then.items():
        limit = 1e-8 * np.abs(values).max()
        np.testing.assert_allclose(now[key], values, rtol=0, atol=limit, err_msg=key)
