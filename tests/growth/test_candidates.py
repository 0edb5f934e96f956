import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.model import candidates

FISH = jg.GrowthData([10, 20, 25, 30], [[1, 1], [2, 3], [4, 4], [6, 5]])


def obstacle(*options, data=(FISH, FISH)):
    pairs = zip(options, data, strict=True)
    return candidates.obstacle(
        {str(i): (jg.Growth(**o).resolve(d), d) for i, (o, d) in enumerate(pairs)}
    )


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ({"ages": "first"}, {"ages": "mean", "error": "lognormal", "curve": "gompertz"}),
        ({"ages": "continuous"}, {"ages": "continuous", "true_age": "exponential"}),
        ({"true_age": "uniform"}, {"true_age": "uniform", "error": "lognormal"}),
    ],
)
def test_likelihoods_of_the_same_data_are_ranked(a, b):
    assert obstacle(a, b) is None
    assert obstacle(a, b, data=(FISH, FISH[::-1])) is None
    assert "different fish" in obstacle(a, b, data=(FISH, FISH[np.arange(3)]))


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ({"ages": "first"}, {"ages": "classes"}),
        ({"ages": "continuous"}, {"ages": "classes"}),
        ({"ages": "continuous"}, {"true_age": "uniform"}),
        ({"ages": "continuous"}, {"ages": "continuous", "read_cv": 0}),
    ],
)
def test_likelihoods_of_different_data_are_not(a, b):
    assert "likelihoods of different data" in obstacle(a, b)


def test_mixed_treatments_of_age_share_one_length_error():
    methods = candidates.age_methods(jg.Growth())
    mixed = candidates.combinations(
        {"ages": ["mean", "classes"]}, {"read_cv": 0.1}, lambda o: jg.Growth(**o)
    )
    assert len(methods) == 6
    assert {m.error for m in (*methods.values(), *mixed.values())} == {"normal-cv"}
    assert [m.read_cv for m in mixed.values()] == [None, 0.1]
