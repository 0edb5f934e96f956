"""Groups, against least squares by SciPy."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxgrowth as jg

NAMES = ("linf", "k", "t0")
_rng = np.random.default_rng(5)
GROUP, AGE = np.arange(180) % 2, _rng.integers(1, 15, 180)
LENGTH = (500 - 40 * GROUP) * -np.expm1(-0.25 * (AGE + 0.5)) + _rng.normal(0, 20, 180)
SEX = np.array(["F", "M", "F", " m", "f", "M"])[np.arange(180) % 6]
FRAME = pd.DataFrame({"length": LENGTH, "age": AGE, "Sex": SEX})
YOUNG = pd.DataFrame({"length": [90, 100, 95, 105, 92], "age": 1, "Sex": "juvenile"})


def least_squares(shared):
    """The sum of squares, and the estimates by group, with these parameters in common."""
    differs = np.array([name not in shared for name in NAMES])

    def by_group(x):
        return np.array([x[:3], x[:3] + x[3:] * differs])

    def residuals(x):
        linf, k, t0 = by_group(x)[GROUP].T
        return LENGTH + linf * np.expm1(-k * (AGE - t0))

    fit = optimize.least_squares(residuals, [500, 0.2, 0, 0, 0, 0], x_scale=[10, 0.01, 0.1] * 2)
    return 2 * fit.cost, by_group(fit.x)


@pytest.fixture(scope="module")
def groups():
    return jg.read_growth(pd.concat([FRAME, YOUNG]), by="sex")


def test_separate_groups_are_their_own_fits_and_a_bad_one_sinks_no_other(groups, tmp_path):
    fits = jg.fit(jg.Growth(), groups)
    statuses = {label: fit.status for label, fit in fits.groups.items()}
    assert statuses == {"F": "converged", "juvenile": "too_few_data", "M": "converged"}
    assert (fits.status, fits.ok, fits.n) == ("partial", True, 180)
    assert fits.warnings[0].startswith("Sex juvenile: There are too few")
    males = jg.fit(jg.Growth(), FRAME[GROUP == 1])
    assert fits.groups["M"].estimate == pytest.approx(males.estimate)
    assert fits.loglik == pytest.approx(males.loglik + fits.groups["F"].loglik)
    fits.save(tmp_path / "fits")
    assert jg.load(tmp_path / "fits").to_dict() == fits.to_dict()


def test_kimura_tests_are_n_log_of_the_ratio_of_squares(groups):
    tests = jg.compare(jg.Growth(), groups)
    assert "Sex juvenile was left out" in tests.warnings[0]
    general = least_squares(())[0]
    rows = tests.to_dict()["tests"]
    assert len(rows) == 8
    for row in rows[1:]:
        shared = row["shared"].split(", ")
        chi2 = 180 * np.log(least_squares(shared)[0] / general)
        assert row["chi2"] == pytest.approx(chi2, abs=1e-3)
        assert row["p"] == pytest.approx(stats.chi2.sf(chi2, len(shared)), rel=1e-2)
        assert row["aic"] == pytest.approx(rows[0]["aic"] + chi2 - 2 * len(shared), abs=1e-3)
    assert "linf" not in tests.best


@pytest.fixture(scope="module")
def joint(groups):
    return jg.fit(jg.Growth(), groups, share=["k", "sigma"])


def test_a_joint_fit_gives_each_group_its_curve(joint, tmp_path):
    assert "too few different ages (1) for its own linf, t0" in joint.left_out["juvenile"]
    squares, expected = least_squares(["k"])
    assert joint.aic == pytest.approx(180 * (np.log(2 * np.pi * squares / 180) + 1) + 2 * 6)
    for fit, values in zip(joint.groups.values(), expected, strict=True):
        assert [fit.estimate[name] for name in NAMES] == pytest.approx(values, rel=1e-3)
    # At a great age the curve is linf, by another route than the table's.
    old = joint.predict([200]).set_index("group")
    assert old.loc["M", "se"] == pytest.approx(joint.groups["M"].se["linf"])
    assert joint.interval()["M"]["linf"] == pytest.approx(joint.groups["M"].interval()["linf"])
    joint.save(tmp_path / "joint")
    assert jg.load(tmp_path / "joint").to_dict() == joint.to_dict()


def test_a_joint_posterior_is_near_the_joint_fit(joint):
    groups = jg.read_growth(FRAME, by="sex")
    posteriors = jg.sample(jg.Growth(), groups, share=["k", "sigma"], seed=1)
    assert posteriors.status == "converged"
    females, males = posteriors.groups.values()
    assert np.array_equal(females.draws["k"], males.draws["k"])
    for label, fit in joint.groups.items():
        for name in NAMES:
            posterior = posteriors.groups[label]
            assert abs(posterior.mean[name] - fit.estimate[name]) < 0.4 * fit.se[name]
            assert posterior.sd[name] == pytest.approx(fit.se[name], rel=0.2)
    json.dumps(posteriors.to_dict(), allow_nan=False)


def test_group_names_stay_text(cli, tmp_path):
    names = ["<script>", "=1+1", "$x^$", "[red]", "../a", "_hidden"]
    FRAME.assign(Sex=np.resize(names, 180)).to_csv(path := tmp_path / "fish.csv", index=False)
    out = tmp_path / "deep" / "out"
    status, printed, _ = cli("fit", path, "--by", "sex", "--out", out)
    assert status == 0
    assert all(f"\n{name} " in printed for name in names)
    assert set(json.loads((out / "result.json").read_text())["groups"]) == set(names)
    with (out / "groups.csv").open() as file:
        written = {row["group"] for row in csv.DictReader(file)}
    assert written == {*names, "'=1+1"} - {"=1+1"}
    page = (out / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert {p.parent for p in tmp_path.rglob("*") if p.is_file()} == {tmp_path, out}
    legend = jg.fit(jg.Growth(), jg.read_growth(path, by="sex")).plot().legends[0]
    assert {text.get_text().replace("\\$", "$") for text in legend.get_texts()} == set(names)


@pytest.mark.parametrize(
    ("model", "share", "message"),
    [
        (jg.Growth(), ["Linf"], "Did you mean 'linf'"),
        (jg.Growth(curve="schnute"), ["l2"], "youngest and oldest age, which differ"),
    ],
)
def test_sharing_that_cannot_work_is_refused(model, share, message):
    groups = jg.read_growth(FRAME[AGE + 4 * GROUP < 14], by="sex")
    with pytest.raises(jg.InputError, match=message):
        jg.fit(model, groups, share=share)
