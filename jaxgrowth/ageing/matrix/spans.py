"""Ages and years in messages."""

from typing import Any

import numpy as np


def spans(numbers: Any) -> str:
    """Whole numbers as runs, such as `1983-1985, 1990`."""
    numbers = np.asarray(numbers, int)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
