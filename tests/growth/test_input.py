"""Bad data and options get an error that names them, before anything compiles."""

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.results.description import of_data

MATRIX = jg.AgeingMatrix.identity(range(1, 6))


def table(tmp_path, *rows, header="length,read1,read2"):
    path = tmp_path / "fish.csv"
    path.write_text("\n".join([header, "100,1,1", "200,2,2", *rows, "300,4,4"]))
    return path


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("-5,3,3", {}, "row 4, column 'length': '-5' is not positive.*--missing length=-5"),
        ("250,3,-3", {}, "row 4, column 'read2': '-3' is negative"),
        ("250,10?,3", {}, "row 4, column 'read1'"),
        ("250,3,2.5", {"ages": "classes"}, "row 4, column 'read2': 2.5 is not a whole number"),
        ("250,3,2000", {"ages": "classes"}, "row 4, column 'read2': 2000 is past the oldest class"),
        ("50,0,1", {"ages": "continuous"}, "row 4, column 'read1'.*'classes'"),
        ("50,0,1", {"ages": "first", "variance": "power"}, "row 4.*'exponential'"),
        ("250,3,4", {"read_cv": 0}, "row 4, column 'read2'.*read_cv is 0"),
        ("250,3,3", {"read_cv": "pooled"}, "needs fish whose reads differ"),
        ("250,3,6", {"matrix": MATRIX}, "row 4, column 'read2': 6 is outside the matrix"),
        ("250,3,4", {"matrix": MATRIX}, "row 4, column 'read2': 4 has probability 0"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, options, message):
    with pytest.raises(jg.InputError, match=rf"fish\.csv.*{message}"):
        jg.fit(jg.Growth(**options), table(tmp_path, row))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": "gompetz"}, "Did you mean 'gompertz'"),
        ({"read_cv": 15}, "0.1 is 10%"),
        ({"ages": "mean", "read_cv": 0.1}, "read_cv would have no effect"),
        ({"ages": "classes", "integrate": "laplace"}, "integrate would have no effect"),
        ({"true_age": "uniform", "integrate": "laplace"}, "needs ages 'continuous'"),
        ({"matrix": MATRIX, "read_cv": 0.1}, "the matrix sets the read error"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.Growth(**options)


@pytest.mark.parametrize(
    ("reads", "options", "expected"),
    [
        ([1, 2], {}, ("first", "normal", None)),
        ([1, 2], {"read_cv": 0.1}, ("classes", "normal-cv", 0.1)),
        ([1, 2], {"ages": "classes"}, ("classes", "normal-cv", 0)),
        ([[1, 2], [3, 3]], {}, ("classes", "normal-cv", "estimate")),
        ([[700, 730], [1400, 1460]], {}, ("continuous", "normal-cv", "estimate")),
        ([1, 2], {"unaged": "use"}, ("classes", "normal-cv", 0)),
        ([1, 2], {"unaged": "drop"}, ("first", "normal", None)),
        ([[1, 2.5], [3, 3]], {}, ("continuous", "normal-cv", "estimate")),
        ([[1, np.nan], [np.nan, 3]], {}, ("classes", "normal-cv", 0)),
    ],
)
def test_defaults_follow_the_data(reads, options, expected):
    model = jg.Growth(**options).resolve(jg.GrowthData([100, 200], reads))
    assert (model.ages, model.error, model.read_cv) == expected


def test_dropped_rows_are_counted_and_the_rest_keep_their_row_numbers(tmp_path):
    fish = jg.read_growth(table(tmp_path, "NA,3,3", "250,,", "260,-999,3"))
    assert fish.origin.rows.tolist() == [2, 3, 5, 6, 7]
    assert of_data(jg.Growth(), fish)[-2:] == [
        "Dropped 1 of 6 rows with no length.",
        "Dropped 1 of 5 measured fish with no age.",
    ]


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(jg.InputError, match="one row for each fish"):
        jg.GrowthData([1, 2, 3], [[1, 2], [3, 4]])
