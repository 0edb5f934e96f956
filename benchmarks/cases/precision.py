"""What single precision does to each bundled study's summary, or why it is refused."""

import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Row
from jaxgrowth.study.config import bundled

_NAME, _UNIT = "precision", "study"
_MEASURES = ("bias", "rmse", "mean_se")
_MOST_SHIFT = 0.01


def run(quick: bool) -> list[Row]:
    return [compare(name, 16 if quick else 100) for name in bundled()]


def compare(name: str, replicates: int) -> Row:
    """The largest change in any row: of a measure as a share of the row's RMSE, and of a rate."""
    try:
        single = jg.run_study(name, replicates=replicates, precision="single").to_frame()
    except jg.InputError as refusal:
        return Row(_NAME, None, _UNIT, note=f"refused: {refusal}")
    double = jg.run_study(name, replicates=replicates).to_frame()
    shifts = {m: np.nanmax(abs(single[m] - double[m]) / double["rmse"]) for m in _MEASURES}
    rates = {m: np.nanmax(abs(single[m] - double[m])) for m in ("coverage", "convergence_rate")}
    details = {measure: float(f"{shift:.2g}") for measure, shift in (shifts | rates).items()}
    agrees = bool(max(shifts.values()) < _MOST_SHIFT)
    return Row(_NAME, None, _UNIT, agrees=agrees, note=f"{name}:", details=details)
