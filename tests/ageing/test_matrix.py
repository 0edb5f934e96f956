import jax
import numpy as np
import pytest
from scipy import stats

import jaxgrowth as jg
from jaxgrowth import AgeingMatrix
from jaxgrowth.ageing.matrix.binned import read_probabilities

# Hatch (2012), chapter 2: true ages 1 to 7 against read ages 1 to 6.
HATCH = np.array(
    [
        [0.979, 0.021, 0, 0, 0, 0],
        [0.064, 0.750, 0.169, 0.016, 0.001, 0],
        [0.001, 0.244, 0.484, 0.210, 0.052, 0.010],
        [0, 0.032, 0.290, 0.377, 0.217, 0.085],
        [0, 0.004, 0.104, 0.313, 0.348, 0.233],
        [0, 0, 0.033, 0.198, 0.377, 0.391],
        [0, 0, 0.011, 0.116, 0.348, 0.524],
    ]
)
AGES = range(1, 7)


@pytest.mark.parametrize(
    ("shift", "expected"),
    [(0, HATCH[:6]), (1, HATCH[1:]), (-1, np.vstack([np.eye(6)[0], HATCH[:5]]))],
)
def test_hatch_matrices(shift, expected):
    matrix = AgeingMatrix.discrete_lognormal(AGES, 0.275, shift)
    np.testing.assert_allclose(matrix.probabilities, expected, atol=0.002)


@pytest.mark.parametrize(
    "kind", ["discrete_normal", "discrete_lognormal", "binned_normal", "from_read_cv"]
)
def test_constructors_trace_and_become_the_identity(kind, x64):
    def make(spread):
        return getattr(AgeingMatrix, kind)(AGES, spread).probabilities

    np.testing.assert_array_equal(make(0.0), np.eye(6))
    both = jax.jit(lambda spread: jax.jvp(make, (spread,), (1.0,)))
    value, slope = both(0.4)
    np.testing.assert_allclose(value, make(0.4), atol=1e-14)
    np.testing.assert_allclose(slope, (make(0.4 + 1e-6) - make(0.4 - 1e-6)) / 2e-6, atol=1e-8)
    assert np.isfinite(both(0.0)[1]).all()
    np.testing.assert_allclose(make(np.array([[0.2], [0.4]]))[1], make(0.4))


def test_binned_normal_gives_the_tails_to_the_end_classes():
    mean, sd = np.arange(1, 7) * 0.9, np.arange(1, 7) * 0.2
    below = stats.norm.cdf([-np.inf, 1.5, 2.5, 3.5, 4.5, 5.5, np.inf], mean[:, None], sd[:, None])
    matrix = AgeingMatrix.binned_normal(AGES, sd, mean)
    np.testing.assert_allclose(matrix.probabilities, np.diff(below), atol=1e-15)


def test_plus_group_sums_reads_up_to_the_longevity():
    density = stats.norm.pdf(np.arange(1, 10), 6.5, 1.2)
    expected = np.append(density[:5], density[5:].sum()) / density.sum()
    plus = AgeingMatrix.discrete_normal(AGES, 1.2, 0.5, longevity=9)
    np.testing.assert_allclose(plus.probabilities[-1], expected)
    folded = AgeingMatrix.discrete_normal(range(1, 10), 1.2, 0.5).select(AGES)
    np.testing.assert_allclose(folded.probabilities, plus.probabilities)


def test_reverse_table_is_bayes_rule():
    matrix = AgeingMatrix([[0.9, 0.1, 0], [0.2, 0.8, 0]], [1, 2], [1, 2, 3])
    expected = [[27 / 29, 2 / 29], [3 / 11, 8 / 11], [0, 1]]
    np.testing.assert_allclose(matrix.reverse([3, 1]), expected)
    np.testing.assert_allclose(matrix.age_bias([3, 1]), [-2 / 29, 3 / 11, 1])


def test_empirical_counts_and_names_its_empty_rows():
    matrix = AgeingMatrix.empirical([1, 1, 1, 3, 3, np.nan], [1, 1, 2, 3, -999, 2])
    np.testing.assert_allclose(matrix.probabilities, [[2 / 3, 1 / 3, 0], [0, 1, 0], [0, 0, 1]])
    assert "No fish has reference age 2" in matrix.notes[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: AgeingMatrix.discrete_lognormal(range(6), 0.2), "cannot be 0"),
        (lambda: AgeingMatrix.discrete_normal(AGES, -1), "sd must be"),
        (lambda: AgeingMatrix.discrete_normal(AGES, [1, 2]), "sd has 2 values"),
        (lambda: AgeingMatrix.discrete_normal(AGES, 1, longevity=3), "longevity"),
        (lambda: AgeingMatrix.identity([1, 2, 4]), "4 follows 2"),
        (lambda: AgeingMatrix.identity(range(10**9)), "0 to 500"),
        (lambda: AgeingMatrix([[1, 0], [0.5, 0.2]], [1, 2]), "true age 2 sums to 0.7"),
        (lambda: AgeingMatrix.identity(AGES).select(range(9)), "0 to 8 are needed"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(jg.InputError, match=words):
        make()


def test_file_round_trip_never_overwrites(tmp_path):
    matrix = AgeingMatrix.discrete_normal(AGES, 0.7, read_ages=range(9))
    matrix.write(path := tmp_path / "m.csv")
    again = AgeingMatrix.read(path)
    assert (again.true_ages, again.read_ages, again.notes) == (tuple(AGES), tuple(range(9)), ())
    np.testing.assert_allclose(again.probabilities, matrix.probabilities, rtol=1e-14)
    with pytest.raises(jg.InputError, match="already exists"):
        matrix.write(path)


def read(tmp_path, rows, header="age,1,2,3,4,5,6"):
    lines = [",".join(map(str, [age, *row])) for age, row in enumerate(rows, 1)]
    (tmp_path / "m.csv").write_text("\n".join([header, *lines]))
    return AgeingMatrix.read(tmp_path / "m.csv")


@pytest.mark.parametrize("header", ["age,1,2,3,4,5,6+", ",1,2,3,4,5,6", "X,X1,X2,X3,X4,5.0,6E+00"])
def test_rounding_is_rescaled_and_a_transposed_table_turned(tmp_path, header):
    plain, turned = read(tmp_path, HATCH[:6], header), read(tmp_path, HATCH[:6].T, header)
    np.testing.assert_allclose(plain.probabilities, HATCH[:6] / HATCH[:6].sum(1, keepdims=True))
    np.testing.assert_allclose(turned.probabilities, plain.probabilities)
    assert "rescaled" in plain.notes[0] and "transposed" in turned.notes[0]


@pytest.mark.parametrize(
    ("cell", "words"),
    [(0.284, "row 4: .* true age 3 sum to 0.801"), (-999, "row 4.*not a prob"), (-0.1, "row 4")],
)
def test_a_bad_row_is_named(tmp_path, cell, words):
    rows = HATCH[:6].copy()
    rows[2, 2] = cell
    with pytest.raises(jg.InputError, match=words):
        read(tmp_path, rows)


def test_stock_synthesis_lines_recover_a_binned_normal():
    ages = np.arange(8)
    matrix = AgeingMatrix.binned_normal(ages, 0.2 + 0.15 * ages, 0.95 * ages)
    mean, sd = np.loadtxt(matrix.stock_synthesis(max_age=14).splitlines())
    np.testing.assert_allclose(mean[:8], 0.95 * ages + 0.5, rtol=1e-5)
    np.testing.assert_allclose(sd[:8], 0.2 + 0.15 * ages, rtol=1e-5)
    assert sd[14] == pytest.approx(2 * sd[7], rel=1e-5)
    assert AgeingMatrix.identity([1, 2]).stock_synthesis() == "0.5 1.5 2.5\n0.001 0.001 0.001\n"


def test_a_broad_matrix_of_few_ages_is_not_carried_on_from_its_first_row():
    lines = AgeingMatrix.discrete_normal(range(1, 7), 2).stock_synthesis(max_age=20)
    mean, sd = np.loadtxt(lines.splitlines())[:, 20]
    assert mean == pytest.approx(20.5, abs=0.5)
    assert 1.5 < sd < 2.5


@pytest.mark.parametrize("cv", [0.02, 0.06, 0.13, 0.19, 0.3])
def test_stock_synthesis_lines_ignore_the_reader_model_s_far_tails(cv):
    ages = np.arange(32.0)
    truth = np.array([1.02 * ages + 0.5, cv * np.maximum(ages, 1)])
    lines = AgeingMatrix(read_probabilities(*truth), ages).stock_synthesis()
    np.testing.assert_allclose(np.loadtxt(lines.splitlines()), truth, rtol=1e-5)
