from pathlib import Path

import pandas as pd
import pytest

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "life_history.csv"


@pytest.fixture(scope="session")
def example():
    return EXAMPLE


@pytest.fixture
def table():
    return pd.read_csv(EXAMPLE)
