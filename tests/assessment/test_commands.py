import json

import numpy as np
import pytest

import jaxgrowth as jg


def test_json_and_report(command, fit, tmp_path):
    flags = ("--ageing-error", "lognormal:0.15", "--retro", 2, "--f-msy", 0.5, "--json")
    code, out, _ = command(*flags, "--out", tmp_path / "run")
    result = json.loads(out)
    assert (code, result["years"][-1]) == (0, 2007)
    assert result["ssb"]["estimate"] == pytest.approx(fit.derived["ssb"])
    assert result["mohn_rho"]["ssb"] == pytest.approx(fit.retrospective(2).mohn_rho[0])
    sure = np.abs(fit.derived["f_max"] - 0.5) > 4 * fit.derived_se["f_max"]
    assert sure.sum() > 3
    risk = np.array(result["risk"]["overfishing"])
    assert risk[sure] == pytest.approx(1.0 * (fit.derived["f_max"][sure] > 0.5), abs=0.01)
    assert (tmp_path / "run" / "kobe.png").stat().st_size > 5000


def test_matrices_side_by_side(command, stock, fit):
    code, out, _ = command("--compare", "none,lognormal:0.15", "--weights", "1,3", "--json")
    result = json.loads(out)
    assert (code, list(result["weights"].values())) == (0, [0.25, 0.75])
    exact, misread = result["results"].values()
    assert misread["loglik"] == pytest.approx(fit.loglik)
    mixed = np.dot([0.25, 0.75], [each["risk"]["overfishing"] for each in (exact, misread)])
    assert result["risk"]["overfishing"] == pytest.approx(mixed, abs=0.03)

    by_aic = jg.compare_matrices(
        [None, jg.AgeingMatrix.discrete_lognormal(stock.ages, 0.15)], stock
    )
    odds = np.exp(0.5 * (exact["aic"] - misread["aic"]))
    assert by_aic.weights["matrix 2"] == pytest.approx(odds / (1 + odds))
    assert len(by_aic.plot("reference_points").axes) == 2


def test_a_comparison_has_each_matrixs_peels_and_their_projection(command, fit):
    flags = ("--compare", "none,lognormal:0.15", "--weights", "0,1", "--retro", 2, "--project", 1)
    result = json.loads(command(*flags, "--json")[1])
    exact, misread = (each["mohn_rho"]["ssb"] for each in result["results"].values())
    assert misread == pytest.approx(fit.retrospective(2).mohn_rho[0])
    assert exact != pytest.approx(misread)
    assert [row["catch"] for row in result["projection"]] == pytest.approx(fit.project(1).catch)


def test_a_matrix_of_the_wrong_size_is_named(command, tmp_path):
    jg.AgeingMatrix.identity(range(1, 6)).write(tmp_path / "five.csv")
    code, _, err = command("--ageing-error", tmp_path / "five.csv")
    assert code == 2
    assert "five.csv has true ages 1-5 and read ages 1-5, but the stock has ages 1-6" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ageing-error lognormal:x", "lognormal:SIGMA"),
        ("--ageing-error trwal=lognormal:0.1", "Did you mean 'trawl'"),
        ("--ageing-error hatch-over --ageing-error hatch-under", "use --compare"),
        ("--ageing-error normal:0:1", "never gives a read of 1"),
        ("--compare none", "from 2 to 20"),
        ("--compare hatch --weights 1,2", "needs 5 numbers"),
        ("--prior hatch", "--prior is for sampling"),
        ("--retro 24", "leave 5 of the 26 years"),
        ("--n-msy -1", "above 0"),
        ("--full-age 9", "one of 1-6"),
        ("--blocks 2007", "needs 2 years of catch at age within 1982-2007"),
        ("--blocks 1990-2000", "as in 1995,2011"),
        ("--total-catch 5", "total_catch"),
        ("--fbar 4:2", "within 1-6"),
        ("--biology read:weight", "stock_weight"),
        ("--ogive number", "Give --biology read too"),
        ("--stock-recruit ricker", "draws"),
        ("--project 50", "20"),
        ("--units kg", "as in thousands,kg"),
        ("--reader 2 --ageing-error lognormal:0.1", "only from a reader fit"),
        ("--ageing-error catch:1950-1960=normal:1", "none of the stock's years"),
        ("--ageing-error 1982-1990=normal:1 --ageing-error 1990-2007=normal:2", "two"),
    ],
)
def test_bad_flags(command, flags, message):
    code, out, err = command(*flags.split())
    assert (code, out) == (2, "")
    assert message in err
