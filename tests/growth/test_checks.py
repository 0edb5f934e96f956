"""Each trouble fails its own check, and the remedy that it names puts the fit right."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.growth.checks import design, tails
from jaxgrowth.growth.model.subsampling import evenly_by_bin

NINE = ["spread", "ages", "outliers", "copied", "shape", "season", "groups", "clusters", "design"]
KNOWN = jg.Growth(error="normal-cv")


def fish(seed=0, n=480, youngest=0, sd=None, all_year=False, read_cv=0.1):
    """Two reads of each fish, and three columns that say nothing of it."""
    random, ages = np.random.default_rng(seed), np.arange(youngest, 23)
    share = stats.gamma.pdf(ages + 0.5, 3, scale=2.1)
    age, day = random.choice(ages, n, p=share / share.sum()), random.integers(365, size=n)
    mean = 500 * -np.expm1(-0.25 * (age + all_year * day / 365 + 0.7))
    reads = np.round(age + read_cv * np.maximum(age, 1) * random.normal(size=(2, n))).clip(0)
    return pd.DataFrame(
        {
            "length": np.abs(mean + (sd or 0.1 * mean) * random.normal(size=n)),
            "read1": reads[0],
            "read2": reads[1],
            "sex": random.choice(["F", "M"], n),
            "haul": np.arange(n) // 20,
            "date": (np.datetime64("2021-01-01") + day).astype(str),
        }
    )


def aged_once(**options):
    return fish(read_cv=0, **options).drop(columns="read2").rename(columns={"read1": "age"})


def failed(fit):
    return [check.name for check in fit.checks if not check.passed]


def holds(fit, **truth):
    limits = fit.interval(0.99)
    truth = {"linf": 500, "k": 0.25} | truth
    return all(limits[name][0] < value < limits[name][1] for name, value in truth.items())


@pytest.fixture
def follow(cli, tmp_path):
    """Fits a table, expects one check to fail, and fits again with its remedy."""

    def run(table, name, *flags):
        table.to_csv(path := tmp_path / "fish.csv", index=False)
        before = json.loads(cli("fit", path, "--json", *flags)[1])
        first = before["checks"][0]
        assert (first["name"], first["passed"]) == (name, False)
        assert any(first["remedy"] in line for line in before["warnings"])
        after = json.loads(cli("fit", path, "--json", *flags, *shlex.split(first["remedy"]))[1])
        assert after["status"] == "converged"
        assert all(check["passed"] for check in after["checks"])
        return before, after

    return run


@pytest.fixture(scope="module")
def sound():
    return jg.fit(jg.Growth(), fish())


def test_sound_data_pass_all_nine(sound):
    assert [check.name for check in sound.checks] == NINE
    assert all(check.passed and check.p > tails.LEVEL for check in sound.checks)
    assert sound.warnings == []
    auto = jg.fit(jg.Growth(), fish(), auto=True)
    assert auto.estimate == sound.estimate
    assert auto.se["k"] == pytest.approx(sound.se["k"], rel=0.15)
    assert auto.se["k"] != sound.se["k"]


def test_the_output_leads_with_the_curve_and_what_ageing_error_did(sound):
    table = fish()
    mean = jg.fit(KNOWN, jg.GrowthData(table["length"], (table["read1"] + table["read2"]) / 2))
    curve, moved, checks = repr(sound).splitlines()[1:4]
    assert curve.startswith(f"linf {sound.estimate['linf']:.4g} (95% interval")
    assert checks == f"Checks passed: {', '.join(NINE)}."
    assert f"k {mean.estimate['k']:.4g} (" in moved
    assert checks in sound._repr_html_()
    assert len(repr(sound).splitlines()) <= 20


def test_the_figures_set_the_data_beside_the_fit(sound):
    labels = sound.plot("curve").axes[0].get_legend_handles_labels()[1]
    assert {"Reads, as read", "Ignoring ageing error"} <= set(labels)
    assumed, _, observed = sound.plot("spread").axes[0].lines[:3]
    assert np.mean(observed.get_ydata() / assumed.get_ydata()) == pytest.approx(1, abs=0.05)
    shares = sound.plot("reads").axes[0]
    seen = [bar.get_height() for bar in shares.patches]
    assert max(seen) == pytest.approx(np.mean(fish()["read1"] == fish()["read2"]))
    assert seen == pytest.approx(shares.lines[0].get_ydata(), abs=0.05)


def test_a_spread_that_does_not_follow_the_rule(follow):
    before, after = follow(aged_once(sd=30), "spread", "--error", "normal-cv")
    assert after["derived"]["sd_old"]["estimate"] == pytest.approx(30, rel=0.15)
    assert after["loglik"] > before["loglik"] + 20


def test_a_significant_departure_that_does_not_matter_passes():
    table = aged_once(n=400_000)
    mean = 500 * -np.expm1(-0.25 * (table["age"] + 0.7))
    length = (mean + (table["length"] - mean) * (1.04 - 0.08 * mean / 500)).round(-1)
    tally = pd.DataFrame({"length": length, "age": table["age"]}).query("2 < age < 10")
    tally = tally.value_counts().reset_index()
    fit = jg.fit(KNOWN, jg.GrowthData(tally["length"], tally["age"], count=tally["count"]))
    (spread,) = (check for check in fit.checks if check.name == "spread")
    assert (spread.passed, spread.p < 1e-4) == (True, True)


def test_two_troubles_at_once_are_both_named_and_mended():
    table = fish()
    table["read2"] = np.where(np.arange(480) % 5 < 3, table["read1"], table["read2"])
    table.loc[7, ["read1", "read2"]] = 61, 15
    table.loc[[20, 30], "length"] *= 2
    fit = jg.fit(jg.Growth(), table)
    assert failed(fit) == ["outliers", "copied"]
    assert f"61 and 15 in row {fit.data.origin.rows[7]}" in fit.checks[0].finding
    auto = jg.fit(jg.Growth(), table, auto=True)
    assert failed(auto) == []
    assert holds(auto, read_cv=0.1, cv=0.1, read_copied=0.6)
    assert [each["name"] for each in auto.to_dict()["auto"]["applied"]] == ["outliers", "copied"]


def test_no_young_fish_fail_the_check_of_ages():
    checks = [jg.fit(jg.Growth(), fish(seed, youngest=4)).checks[0] for seed in range(5)]
    assert (
        sum((c.name, c.passed, c.remedy) == ("ages", False, "--true-age free") for c in checks) > 3
    )


def test_a_gross_error_that_sinks_the_fit_is_mended():
    table = aged_once()
    table.loc[table["age"].idxmax(), "length"] *= 100
    assert not jg.fit(KNOWN, table).converged
    assert holds(jg.fit(KNOWN, table, auto=True))


def test_unused_dates():
    table = aged_once(all_year=True)
    (check,) = (c for c in jg.fit(KNOWN, table).checks if c.name == "season")
    assert (check.passed, check.remedy) == (False, "--date date")
    dated = jg.fit(KNOWN, jg.read_growth(table, date="date"))
    assert holds(dated, t0=-0.7)
    assert failed(dated) == []


def test_groups_that_differ(follow):
    table = aged_once()
    table["length"] *= np.where(table["sex"] == "F", 1.1, 1)
    groups = follow(table, "groups", "--error", "normal-cv")[1]["groups"]
    linf = [groups[sex]["parameters"]["linf"]["estimate"] for sex in "FM"]
    assert linf == pytest.approx([550, 500], rel=0.04)


def test_unsexed_juveniles_are_no_group():
    table = aged_once()
    table.loc[table["length"] < 300, "sex"] = "U"
    assert failed(jg.fit(KNOWN, table)) == []
    table["length"] *= np.where(table["sex"] == "F", 1.1, 1)
    check = jg.fit(KNOWN, table).checks[0]
    assert check.remedy == "--by sex --unknown-group U"
    assert "'F' is" in check.finding and "than 'M'" in check.finding


@pytest.mark.slow
def test_a_covariate_that_moves_the_curve(follow):
    table = aged_once().assign(temperature=np.random.default_rng(9).normal(8, 2, 480))
    assert failed(jg.fit(KNOWN, table)) == []
    table["length"] *= 1 + 0.02 * (table["temperature"] - 8)
    before, after = follow(table, "groups", "--error", "normal-cv")
    assert before["checks"][0]["remedy"] == "--formula 'linf + k ~ temperature'"
    assert after["parameters"]["cv"]["estimate"] == pytest.approx(0.1, rel=0.07)


@pytest.mark.slow
def test_a_second_column_of_groups_is_added_to_the_first():
    table = aged_once().assign(area=np.resize(["east", "west"], 480))
    table["length"] *= np.where(table["sex"] == "F", 1.1, 1) * np.resize([1, 1.1], 480)
    flag, formula, *_ = shlex.split(jg.fit(KNOWN, jg.read_growth(table, by="sex")).checks[0].remedy)
    assert (flag, formula) == ("--formula", "linf + k ~ factor(sex) + factor(area)")
    assert failed(jg.fit(jg.Growth(error="normal-cv", formula=formula), table)) == []


def test_hauls_that_differ(follow):
    table = aged_once()
    table["length"] *= 1 + np.random.default_rng(1).normal(0, 0.08, 24)[table["haul"]]
    before, after = follow(table, "clusters", "--error", "normal-cv")
    assert after["parameters"]["linf"]["se"] > 1.4 * before["parameters"]["linf"]["se"]
    with pytest.raises(jg.InputError, match="in no cluster"):
        jg.fit(KNOWN, table.assign(haul=table["haul"].where(table.index != 3)), cluster="haul")


def test_copies_of_fish_do_not_narrow_the_errors_of_groups_that_share():
    once = aged_once(n=200).assign(haul=np.arange(200))
    thrice = jg.read_growth(pd.concat([once] * 3), by="sex")
    plain = jg.fit(KNOWN, jg.read_growth(once, by="sex"), share=["k"], cluster="haul")
    copied = jg.fit(KNOWN, thrice, share=["k"], cluster="haul")
    wald = jg.fit(KNOWN, thrice, share=["k"])
    for sex in "FM":
        assert copied.groups[sex].se == pytest.approx(plain.groups[sex].se, rel=0.02)
        assert copied.groups[sex].se["linf"] > 1.4 * wald.groups[sex].se["linf"]


def test_auto_gives_all_groups_one_model():
    fits = jg.fit(KNOWN, jg.read_growth(aged_once(sd=30), by="sex"), auto=True)
    assert fits.model.variance == "sd-by-length"
    assert all(holds(fit) for fit in fits.groups.values())
    assert "Auto applied --variance sd-by-length" in repr(fits)


def test_a_curve_of_the_wrong_shape(follow):
    table = aged_once()
    age = table["age"]
    table["length"] *= np.exp(-3 * np.exp(-0.45 * age)) / -np.expm1(-0.25 * (age + 0.7))
    after = follow(table.query("age > 0"), "shape", "--error", "normal-cv")[1]["parameters"]
    assert after["b"]["lower"] < 0 < after["b"]["upper"]


@pytest.mark.slow
def test_a_batch_and_a_study_remedy_each_replicate_as_a_single_fit_would(tmp_path):
    tables = [aged_once(seed=1), aged_once(seed=2, sd=30)]
    batch = jg.GrowthData(*(np.stack([t[name] for t in tables]) for name in ("length", "age")))
    fits = jg.fit(KNOWN, batch, auto=True)
    assert [len(each) for each in fits.to_dict()["auto"]["applied"]] == [0, 1]
    for i in range(2):
        alone = jg.fit(KNOWN, batch[i], auto=True)
        assert fits.estimate["k"][i] == pytest.approx(alone.estimate["k"], rel=1e-4)
        assert fits.se["k"][i] == pytest.approx(alone.se["k"], rel=1e-3)

    stock = {"model": "population", "n": 480, "linf": 500, "k": 0.25, "m": 0.25, "max_age": 20}
    method = {"model": "growth", "error": "normal-cv"}
    config = {
        "replicates": 40,
        "simulator": stock | {"error": "normal", "sigma": 30},
        "methods": [method | {"name": "plain"}, method | {"name": "auto", "auto": True}],
    }
    rows = jg.run_study(config, out=tmp_path).to_frame().query("parameter == 'k'")
    plain, auto = (rows.set_index("method").loc[name] for name in ("plain", "auto"))
    assert auto["rmse"] < plain["rmse"]
    assert auto["mean_se"] == pytest.approx(auto["empirical_sd"], rel=0.25)


@pytest.mark.parametrize("by_length", [True, False])
def test_a_choice_by_length_is_noticed(by_length, x64):
    noticed = 0
    for seed in range(20):
        table = aged_once(seed=seed, n=400)
        length, luck = table["length"].to_numpy(), np.random.default_rng([seed, 1]).random(400)
        aged = np.asarray(evenly_by_bin(length, 35, 84, luck)) if by_length else luck < 0.21
        noticed += design.choice(jg.GrowthData(length, table["age"].where(aged))).by_length
    assert noticed >= 18 if by_length else noticed <= 1


def test_a_quota_shows_without_the_unaged_fish():
    table = aged_once(n=3000)
    chosen = table.groupby(table["length"] // 20).head(8)
    assert "design" in failed(jg.fit(KNOWN, chosen))


def test_a_negative_reference_length_draws_advice_that_works():
    table = aged_once(youngest=2)
    table["age"] += 1.2
    model = jg.Growth(error="normal-cv", reference_ages=(0, 15))
    (warning,) = jg.fit(model, table).warnings
    assert "Stock Synthesis cannot use" in warning
    assert warning.endswith("--reference-ages 1,15.")
    assert jg.fit(jg.Growth(error="normal-cv", reference_ages=(1, 15)), table).warnings == []


@pytest.mark.parametrize(("above", "below"), [(1, 10), (3, 500), (12, 1e7), (40, 7)])
def test_the_tails_are_scipys(above, below):
    for f in (0.05, 1, 3, 30):
        assert tails.f_ratio(f, above, below) == pytest.approx(stats.f.sf(f, above, below), 1e-6)
