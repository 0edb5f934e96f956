"""Whether the curve fits the mean weights. If it does not, the effects absorb the misfit in the
past, and the forecasts fall back to the curve."""

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.weight.checks.linearised import freed
from jaxgrowth.weight.model.fitted import Fitted

_SIGNIFICANT, _MATTERS = 0.02, 0.03
_RECENT, _LEAST_YEARS = 5, 5


def curve(fitted: Fitted) -> Check:
    """Three tests: each age's forecast against its recent means, the effects' centre against 0,
    and the curve against a free mean. A failure must also move a forecast by over 3%."""
    options, ages = fitted.options, fitted.data.ages
    if options.mean == "free" or options.effects == "means":
        return Check("curve")
    expected = fitted.expected()
    step = freed(fitted, expected)
    if step is None:
        return Check("curve")
    forecast, recent, p_recent = _against_recent_means(fitted, expected, step.forecast[0])
    centres = _centres(fitted)
    tests = [step.p, len(ages) * p_recent.min(), *(p for _, p in centres.values())]
    p = min(len(tests) * min(tests), 1.0)
    weighed = fitted.cells.seen[:, 0].any(0)
    moves = weighed * step.moves[np.abs(step.moves).argmax(0), np.arange(len(ages))]
    worst = np.abs(moves).argmax()
    if p > _SIGNIFICANT or abs(moves[worst]) < _MATTERS:
        return Check("curve", True, p)

    finding = (
        "The mean weights stray from the curve, and the forecasts fall back to it. Age "
        f"{ages[worst]} is forecast about {abs(np.expm1(-moves[worst])):.0%} too "
        f"{'light' if moves[worst] > 0 else 'heavy'}."
    )
    odd = p_recent.argmin()
    if len(ages) * p_recent[odd] < _SIGNIFICANT:
        finding += (
            f" Fish read as {ages[odd]} are forecast at {forecast[odd]:.3g}, and have recently "
            f"weighed {recent[odd]:.3g}."
        )
    for name, (centre, p_centre) in centres.items():
        if p_centre < _SIGNIFICANT:
            finding += f" The {name} effects centre on {centre:.2g}, not on 0."
    if options.objective == "wt-tpl":
        change = {"objective": "plain", "mean": "free"}
        return Check("curve", False, p, finding, "--objective plain --mean free", change)
    return Check("curve", False, p, finding, "--mean free", {"mean": "free"})


def _against_recent_means(
    fitted: Fitted, expected: dict[str, np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By read age in the first source: the forecast, the mean of the last five observations, and
    the p-value of their ratio, against the spread of that age's weights over all years."""
    cells = fitted.cells
    forecast, recent, p = weights.copy(), np.full(len(weights), np.nan), np.ones(len(weights))
    for age in range(len(weights)):
        years = np.flatnonzero(cells.seen[:, 0, age] * cells.weight[:, 0, age] > 0)
        if len(years) < _LEAST_YEARS:
            continue
        observed = cells.weight[years, 0, age]
        if "reverse" in expected:
            forecast[age] = expected["reverse"][years[-_RECENT:], 0, age].mean(0) @ weights
        recent[age] = observed[-_RECENT:].mean()
        spread = np.log(observed).std(ddof=1) * np.sqrt(1 + 1 / _RECENT)
        p[age] = _two_sided(np.log(forecast[age] / recent[age]), spread, len(years) - 1)
    return forecast, recent, p


def _centres(fitted: Fitted) -> dict[str, tuple[float, float]]:
    """The mean of each kind of effect over the years with data, and its p-value."""
    years, found = np.flatnonzero(fitted.cells.seen[1:].any((1, 2))) + 1, {}
    for name, active in zip(("cohort", "year"), fitted.bound[0].active, strict=True):
        if active and len(years) >= _LEAST_YEARS:
            effects = fitted.solution.derived[f"{name}_effect"][years]
            se = effects.std(ddof=1) / np.sqrt(len(years))
            found[name] = effects.mean(), _two_sided(effects.mean(), se, len(years) - 1)
    return found


def _two_sided(gap: float, se: float, freedom: int) -> float:
    from scipy.special import stdtr

    return 2 * stdtr(freedom, -abs(gap) / max(se, 1e-6))
