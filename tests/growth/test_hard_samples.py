"""Each hard sample gives a sound fit or a specific diagnosis."""

import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.cases import awkward
from jaxgrowth.growth.results.fit import GrowthFit


def fish(ages, each):
    age = np.repeat(ages, each)
    scatter = np.random.default_rng(2).normal(1, 0.04, len(age))
    return {"length": 500 * -np.expm1(-0.25 * (age + 0.5)) * scatter, "age": age}


def test_awkward_samples_are_never_wrongly_called_converged():
    data = awkward.samples(400, seed=1)
    found = awkward.audit(data, jg.fit(jg.Growth(), data))
    assert found["converged"] > 200
    assert found["converged_with_nan"] == 0
    assert found["converged_but_beaten"] <= awkward.MOST_BEATEN * found["converged"]


@pytest.mark.parametrize(
    ("ages", "each", "year", "warning"),
    [
        ([1, 4, 7], 10, 1, "only 3 different ages"),
        (range(6, 20), 20, 1, "no young fish"),
        ([1, 1.2, 1.4, 1.6, 1.8], 8, 1, "linf has no upper"),
        (range(1, 15), 5, 365, "months or days"),
        ([1, 3, 5, 8, 14], 1, 1, "Only 5 fish for 4 parameters"),
    ],
)
def test_a_thin_sample_is_fitted_with_its_own_warning(ages, each, year, warning):
    data = fish(ages, each)
    fit = jg.fit(jg.Growth(), {**data, "age": data["age"] * year})
    assert fit.converged
    assert any(warning in line for line in fit.warnings), fit.warnings


@pytest.mark.parametrize(("row", "factor"), [(1, 10), (33, 10), (70, 10), (40, 0.1)])
def test_a_slipped_decimal_point_is_named_by_its_row(row, factor):
    data = fish(range(1, 15), 5)
    assert jg.fit(jg.Growth(), data).warnings == []
    data["length"][row - 1] *= factor
    named = f"length {data['length'][row - 1]:g} in row {row}. "
    assert any(named in line for line in jg.fit(jg.Growth(), data).warnings)


def test_fixing_read_cv_admits_read_error_or_points_to_the_flag():
    data = jg.read_growth(fish(range(1, 15), 5))
    model = GrowthFit._fixing(jg.Growth(), {"read_cv": 0.1})
    assert "read_cv" in model.bind(data)[0].parameters()
    with pytest.raises(jg.InputError, match="--read-cv"):
        jg.fit(jg.Growth(ages="first"), data, fix={"read_cv": 0.1})
