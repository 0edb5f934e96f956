import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def command(tmp_path, cli):
    """Runs on a table of 10 ages and 63 modelled years, like the other tests' stock."""
    rng = np.random.default_rng(0)
    weights = np.linspace(0.3, 1.5, 10) * rng.lognormal(0, 0.1, (50, 10))
    pd.DataFrame(weights, pd.RangeIndex(1970, 2020, name="year")).to_csv(tmp_path / "w.csv")
    return lambda *flags: cli("weight", tmp_path / "w.csv", *flags)


def test_json_and_text(command):
    code, out, _ = command("--json", "--read-sds", "0,1")
    result = json.loads(out)
    assert (code, result["status"], result["n"]) == (0, "converged", 500)
    assert result["objective"] == -result["loglik"]
    assert result["forecast"]["years"] == [2020, 2021, 2022]
    assert result["read_sds"]["weight[2022:9]"][0] == pytest.approx(
        result["forecast"]["estimate"][2][9], rel=1e-4
    )
    assert "Forecast weight at each age\nyear" in command()[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--read-sd", "guess"], "'estimate' or a number"),
        (["--read-sds", "0;1"], "commas between"),
        (["--read-sd", "1", "--frequencies", "1980=1,2"], "needs 10 numbers"),
        (["--ageing-error", "survey=absent.csv"], "no such file"),
        (["--retro", "0"], "peels must be"),
    ],
)
def test_bad_flags(command, flags, message):
    code, out, err = command(*flags)
    assert (code, out) == (2, "")
    assert message in err
