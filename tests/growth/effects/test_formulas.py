"""Formulas as text, and against a file's columns. Nothing here is compiled."""

import builtins

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgrowth as jg
from jaxgrowth.growth.model.effects.formula import parse, reductions
from jaxgrowth.notices import texts

ROWS = 60


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    age, warmth = random.integers(1, 9, ROWS), random.normal(12, 2, ROWS).round(1)
    return {
        "length": (400 * -np.expm1(-0.3 * age) + random.normal(0, 10, ROWS)).round(),
        "age": age,
        "Température de l'eau (°C)": warmth,
        "water depth": random.uniform(1, 9, ROWS).round(1),
        "celsius": warmth,
        "fahrenheit": 32 + 1.8 * warmth,
        "sex": np.tile(["F", "M"], ROWS // 2),
        "lake": np.array(["Öre", "Big Pine", "Åsa", "Mud"]).repeat(ROWS // 4),
        "country": np.full(ROWS, "Chile"),
        "gear": np.full(ROWS, 3),
        "serial": np.arange(ROWS),
    }


def names(table, *formula, **options):
    return list(jg.Growth(formula=formula, **options).bind(jg.read_growth(table))[0].parameters())


@pytest.mark.parametrize(
    ("formula", "added"),
    [
        ("k ~ celsius + sex", ["log_k_celsius", "log_k_sex_M"]),
        ("t0 ~ sex * celsius", ["t0_sex_M", "t0_celsius", "t0_sex_M_celsius"]),
        ("k ~ sex:celsius", ["log_k_sex_F_celsius", "log_k_sex_M_celsius"]),
        ("linf ~ water depth", ["log_linf_water_depth"]),
        ("k ~ `Température de l'eau (°C)`", ["log_k_Température_de_l_eau_C"]),
        ("k ~ log(celsius) + I((celsius - 12)^2)", ["log_k_log_celsius", "log_k_celsius_12_2"]),
        ("k + linf ~ (1 | lake)", ["sd_log_linf", "sd_log_k", "cor_linf_k"]),
        ("t0 ~ (1 | lake:sex)", ["sd_t0"]),
        ("k ~ 1", []),
    ],
)
def test_a_formula_names_its_parameters(table, formula, added):
    assert names(table, formula) == ["linf", "k", "t0", *added, "sigma"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("linf ~ (1 | country)", "'country' is 'Chile' for every fish, so there is only one group"),
        ("k ~ gear", "'gear' is '3' for every fish, so it is constant"),
        ("k ~ celsius + fahrenheit", "'fahrenheit' is collinear with 'celsius'"),
        ("linf ~ lake + (1 | lake)", "groups of 'lake' are collinear"),
        ("linf ~ (1 | serial)", "no two rows share a value of 'serial'"),
        ("k ~ celcius", "column in the formula 'celcius'.*celsius"),
        ("k ~ age", "'age' holds the lengths or the ages"),
        ("kappa ~ sex", "parameter of the von-bertalanffy curve in the formula 'kappa'"),
        ("k ~ log(sex)", "needs numbers, but sex is text"),
        ("k ~ log(celsius - 12)", r"row \d+: .* has no finite value"),
        ("k = sex", "it has no ~"),
        ("k ~ sex +", "it ends where a column should come"),
        ("k ~ (1 | lake", r"it ends where '\)' should come"),
        ("k ~ sex - 1", "nothing can be taken away"),
        ("k ~ (celsius | lake)", "no random slopes"),
        ("k ~ (1 | lake) + (1 | sex)", "only one grouping"),
        ("scale ~ sex", "needs latent ages"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(table, formula, message):
    with pytest.raises(jg.InputError, match=message):
        names(table, formula)


def test_a_gap_drops_its_fish_with_a_warning_and_a_slip_is_refused_by_row(table):
    cells = table["celsius"].astype(str)
    cells[[4, 9]] = "", "NA"
    model = jg.Growth(formula="k ~ celsius")
    fish = model._with_columns(jg.read_growth(table | {"celsius": cells}))
    assert np.flatnonzero(np.isnan(fish.length)).tolist() == [4, 9]
    assert "Dropped 2 of 60 rows with a missing value of celsius" in texts(fish.origin.warnings)[-1]
    cells[20] = "12..5"
    with pytest.raises(jg.InputError, match=r"row 2\d, column 'celsius': '12\.\.5'"):
        names(table | {"celsius": cells}, "k ~ celsius")


@pytest.mark.parametrize("source", ["first read", "mean read"])
def test_latent_ages_refuse_a_cohort_that_came_from_the_reads(table, source):
    second = table["age"] + np.tile([0, 1, 0, -1], ROWS // 4)
    read = table["age"] if source == "first read" else (table["age"] + second + 1) // 2
    year = np.tile([2001, 2002, 2003], ROWS // 3)
    table |= {"read1": table.pop("age"), "read2": second, "year": year, "born": year - read}
    with pytest.raises(jg.InputError, match="'born' seems to be a cohort"):
        names(table, "linf ~ (1 | born)")
    assert "sd_log_linf" in names(table, "linf ~ (1 | born)", ages="first")
    assert "sd_log_linf" in names(table, "linf ~ (1 | year)")


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "__import__('os').mkdir('{}')",
        "celsius.tofile('{}')",
    ],
)
def test_a_formula_runs_no_code(table, tmp_path, code):
    with pytest.raises(jg.InputError, match="is not a function that a formula may use"):
        names(table, f"k ~ {code.format(tmp_path / 'made')}")
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from([*"k~x+-*/:^|()1`'. ", "log", "I(", "factor(", "1e9"]), max_size=9))
def test_any_text_is_parsed_or_refused_and_never_evaluated(tokens):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.delattr(builtins, name)
        try:
            parameters = parse("k ~ " + "".join(tokens)).parameters
        except jg.InputError:
            parameters = ("k",)
    assert parameters == ("k",)


def test_simpler_formulas_keep_the_terms_of_an_interaction():
    found = reductions(["k ~ sex * `water depth`", "linf + k ~ (1 | lake)"])
    assert list(found) == [
        "without k ~ sex:`water depth`",
        "without linf ~ (1 | lake)",
        "without k ~ (1 | lake)",
        "uncorrelated",
    ]
    assert found["uncorrelated"][-2:] == ["linf ~ (1 | lake)", "k ~ (1 | lake)"]
