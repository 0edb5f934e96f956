"""The checks of a weight fit, and other reasons to doubt it, such as weights in several units.

SDs from samples of few fish may not be fit to weight the means by. If the curve does not fit the
mean weights, the effects absorb the misfit in the past, and the forecasts fall back to the curve.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.weight.checks.frequencies import (
    assumed_catchable,
    assumed_equal,
    frequencies,
    of_numbers,
)
from jaxgrowth.weight.checks.linearised import freed
from jaxgrowth.weight.data.means import out_of_scale
from jaxgrowth.weight.data.weights import Origin, WeightData, with_pooled_sds
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.likelihood import WT_TPL_BOUNDS
from jaxgrowth.weight.model.misreading import EXACT, NORMAL
from jaxgrowth.weight.model.targets import by_target

_PLUS_SIGNIFICANT, _PLUS_MATTERS, _PLUS_YEARS = 0.001, 0.08, 5

_FEW_FISH, _LEAST_SD = 10, 1 / 3  # of the usual one
_SD_SIGNIFICANT, _SD_MATTERS, _SD_YEARS = 0.01, 0.03, 8

_CURVE_SIGNIFICANT, _CURVE_MATTERS = 0.02, 0.03
_RECENT, _CURVE_YEARS = 5, 5

_IMPOSSIBLE_YEAR, _IMPOSSIBLE_CELL = 7.0, 100.0
_DOUBTFUL_YEAR = 1.8  # a pound is 2.2 times less than a kilogram
_LEAST_AGES = 3


def every_check(fitted: Fitted) -> list[Check]:
    """Wrong SDs and frequencies bend the curve too, so `auto` puts them right first."""
    of_sds, of_curve = sds(fitted), curve(fitted)
    of_ages = frequencies(fitted, of_curve.passed)
    if of_sds.change or of_ages.change:
        of_curve = dataclasses.replace(of_curve, change=None)
    if not of_curve.passed and assumed_equal(fitted):
        first = "Taking the true ages as equally frequent can cause this, so settle that first."
        of_curve = dataclasses.replace(of_curve, finding=f"{of_curve.finding} {first}")
    return [plus_group(fitted), of_sds, of_ages, of_curve]


def plus_group(fitted: Fitted) -> Check:
    """Whether the oldest age stands above the curve, and the ages before it do not."""
    from scipy.special import stdtr

    data, cells = fitted.data, fitted.cells
    both = cells.seen[..., -2:].all(-1) & (cells.weight[..., -2:] > 0).all(-1)
    apart = data.plus_group or fitted.options.mean == "free"
    if apart or len(data.ages) < 4 or both.sum() < _PLUS_YEARS:
        return Check("plus_group")
    gaps = np.diff(np.log(cells.weight[both, -2:] / fitted.expected()["mean"][both, -2:]))
    p = stdtr(gaps.size - 1, -gaps.mean() * gaps.size**0.5 / max(gaps.std(ddof=1), 1e-12))
    if p > _PLUS_SIGNIFICANT or gaps.mean() < _PLUS_MATTERS:
        return Check("plus_group", True, p)
    finding = (
        f"From age {data.ages[-2]} to {data.ages[-1]} the weights rise by "
        f"{np.expm1(gaps.mean()):.0%} more than the curve does, as they would if the last age held "
        "all the older fish."
    )
    return Check("plus_group", False, p, finding, f"--plus-group {data.ages[-1]}")


def cautions(fitted: Fitted) -> Iterator[Notice]:
    """Reasons to doubt one fit."""
    options, estimate, (model, cells) = fitted.options, fitted.solution.estimate, fitted.bound
    aged = cells.seen.any(-1)
    yield from assumed_equal(fitted) + assumed_catchable(fitted) + of_numbers(fitted)
    matrices = by_target(options.ageing_error).values()
    yield from dict.fromkeys(notice for matrix in matrices for notice in matrix.notices)
    if count := int((cells.seen * (cells.weight <= 0)).sum()):
        yield Notice(
            "weights_not_positive",
            f"{count} weights are 0 or less, and were fitted.",
            "Give NaN for a missing one.",
        )
    shifted = "read_shift" in estimate and "read_shift" not in fitted.solution.fixed
    if shifted and model.misreading is not None and (model.misreading.which[aged] == NORMAL).all():
        yield Notice(
            "confounded_shift",
            "The read shift is nearly confounded with growth, because no source or year has "
            "known ages: only the youngest and oldest ages tell them apart.",
            "Give --read-shift a number, or name --known-ages.",
        )
    if options.kappa == "estimate" and model.misreading is not None:
        misread = (aged & (model.misreading.which != EXACT)).any(0)
        for source in np.array(fitted.data.sources)[~misread]:
            finding = f"The ages of {source} are exact, so its kappa has no effect and no meaning."
            yield Notice("idle_kappa", finding)
    if options.mean == "free":
        yield from _of_a_free_mean(fitted)
        return
    ends = np.array([estimate["L1"], estimate["L2"]])
    inside = (ends > 1.001 * WT_TPL_BOUNDS[0]) & (ends < 0.999 * WT_TPL_BOUNDS[1])
    if options.objective == "wt-tpl" and not inside.all():
        yield Notice(
            "wt_tpl_bounds",
            "wt.tpl keeps L1 within 5-50 and L2 within 10-110, which suits weights in "
            "kilograms, and this fit is at or past a bound.",
            "Use --objective plain, which has none.",
        )


def _of_a_free_mean(fitted: Fitted) -> Iterator[Notice]:
    (model, cells), solution = fitted.bound, fitted.solution
    assert model.free_mean is not None
    empty = ~cells.seen[:, 0].any(0)
    empty[list(model.free_mean.knots)] = False
    if empty.any():
        ages = np.array(fitted.data.ages)[empty]
        yield Notice(
            "age_without_weights",
            f"{fitted.data.sources[0]} has no weights at age {spans(ages)}. The mean there is "
            "carried over from the other ages, and its SE leaves out the error of doing so.",
            facts={"ages": ages.tolist()},
        )
    estimated = solution.estimate.keys() - set(solution.fixed)
    names = [name for name in ("read_sd", "mortality") if name in estimated]
    if names and model.misreading is not None:
        exact = cells.seen.any(-1) & (model.misreading.which == EXACT)
        if not (exact.any() if fitted.options.multipliers == "source" else exact[:, 0].any()):
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in names)
            yield Notice(
                "confounded_mean",
                f"Free mean weights are nearly confounded with {' and '.join(names)}, because "
                "no known ages settle them.",
                f"Give {flags} a number.",
            )


def sds(fitted: Fitted) -> Check:
    """It fails if some SDs are far too small, or if they rise and fall with their means."""
    options = fitted.options
    if options.pool_sds or options.effects == "means":
        return Check("sds")
    if finding := _too_small(fitted) or _following_the_means(fitted):
        return Check("sds", False, None, finding, "--pool-sds", {"pool_sds": True})
    return Check("sds")


def _too_small(fitted: Fitted) -> str:
    """A few fish may happen to weigh alike, and their mean then counts for far too much."""
    cells, data = fitted.bound[1], fitted.data
    few = cells.seen * cells.share >= 1 / _FEW_FISH
    ratio = np.where(few, np.sqrt(cells.variance / with_pooled_sds(cells).variance), 1)
    if ratio.min() > _LEAST_SD:
        return ""
    at = year, source, age = np.unravel_index(ratio.argmin(), ratio.shape)
    return (
        f"SDs from few fish are far too small in {(ratio <= _LEAST_SD).sum()} of the means, and "
        f"the fit bends to meet those. That of the {1 / cells.share[at]:.0f} fish of age "
        f"{data.ages[age]} in {data.years[year]} ({data.sources[source]}) is {ratio[at]:.2g} "
        "times what is usual."
    )


def _following_the_means(fitted: Fitted) -> str:
    """A mean that is light by chance often has a small SD too, so it counts for more. This is so
    of an SD that is a CV times the mean, and of one from a sample with a few misread fish."""
    from scipy.special import stdtr

    cells, expected, found = fitted.cells, fitted.expected(), []
    for source, age in np.argwhere(cells.seen.sum(0) >= _SD_YEARS):
        at = np.flatnonzero(cells.seen[:, source, age]), source, age
        residual, sd = cells.weight[at] - expected["mean"][at], expected["sd"][at]
        pull = (residual.mean() - np.average(residual, weights=sd**-2)) / cells.weight[at].mean()
        if pull > _SD_MATTERS:
            r = min(np.corrcoef(residual.argsort().argsort(), sd.argsort().argsort())[0, 1], 0.999)
            if stdtr(len(sd) - 2, -r * np.sqrt((len(sd) - 2) / (1 - r**2))) < _SD_SIGNIFICANT:
                found.append((pull, source, age))
    if not found:
        return ""
    pull, source, age = max(found)
    whose = f" in {fitted.data.sources[source]}" * (len(fitted.data.sources) > 1)
    return (
        "Means that are light by chance also have small SDs, as they do whenever an SD is a CV "
        "times its mean. So they count for too much, which "
        f"pulls age {fitted.data.ages[age]}{whose} down by about {pull:.0%}."
    )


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
    if p > _CURVE_SIGNIFICANT or abs(moves[worst]) < _CURVE_MATTERS:
        return Check("curve", True, p)

    finding = (
        "The mean weights stray from the curve, and the forecasts fall back to it. Age "
        f"{ages[worst]} is forecast about {abs(np.expm1(-moves[worst])):.0%} too "
        f"{'light' if moves[worst] > 0 else 'heavy'}."
    )
    odd = p_recent.argmin()
    if len(ages) * p_recent[odd] < _CURVE_SIGNIFICANT:
        finding += (
            f" Fish read as {ages[odd]} are forecast at {forecast[odd]:.3g}, and have recently "
            f"weighed {recent[odd]:.3g}."
        )
    for name, (centre, p_centre) in centres.items():
        if p_centre < _CURVE_SIGNIFICANT:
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
        if len(years) < _CURVE_YEARS:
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
        if active and len(years) >= _CURVE_YEARS:
            effects = fitted.solution.derived[f"{name}_effect"][years]
            se = effects.std(ddof=1) / np.sqrt(len(years))
            found[name] = effects.mean(), _two_sided(effects.mean(), se, len(years) - 1)
    return found


def _two_sided(gap: float, se: float, freedom: int) -> float:
    from scipy.special import stdtr

    return 2 * stdtr(freedom, -abs(gap) / max(se, 1e-6))


def refuse_other_units(data: WeightData, kept: np.ndarray) -> None:
    """Refuse years or cells that no fish could explain. `kept` marks the (source, year) in use."""
    if notice := next(other_units(data, kept, _IMPOSSIBLE_YEAR), None):
        raise InputError(str(notice))
    for whose, _, weight in _by_source(data, kept):
        year, age = np.nonzero(weight > 0)
        if year.size and (odd := out_of_scale(weight[year, age], age, _IMPOSSIBLE_CELL)).any():
            raise InputError(
                f"{whose} at age {spans(np.unique(age[odd]) + data.ages[0])} in "
                f"{spans(np.unique(year[odd]) + data.years[0])} are out of scale with that age's "
                "others, as if in other units. Convert them, or leave them blank."
            )
        steps = np.diff(np.log([np.median(weight[year[age == a], a]) for a in np.unique(age)]))
        steps[:1] = steps[:1].clip(max=0)  # the youngest may be larvae
        for i in np.flatnonzero(np.abs(steps) > np.log(_IMPOSSIBLE_CELL))[:1]:
            younger, older = np.unique(age)[i : i + 2] + data.ages[0]
            raise InputError(
                f"{whose} at age {older} are about {float(f'{np.exp(steps[i]):.2g}'):g} times "
                f"those at age {younger}, as if in other units. Give every age in one unit."
            )


def other_units(
    data: WeightData, kept: np.ndarray, limit: float = _DOUBTFUL_YEAR
) -> Iterator[Notice]:
    """A line for each source whose weights jump by a factor over `limit`."""
    for whose, which, weight in _by_source(data, kept):
        if found := _odd_years(weight, limit):
            years, factor = spans(found[0] + data.years[0]), float(f"{found[1]:.2g}")
            flags = " ".join(f"--unaged '{which}{run}'" for run in years.split(", "))
            yield Notice(
                "mixed_units",
                f"{whose} in {years} are about {factor:g} times those of the other years, at "
                "every age, as if in other units.",
                f"Convert them, or leave them out with {flags}.",
            )


def _by_source(data: WeightData, kept: np.ndarray) -> Iterator[tuple[str, str, np.ndarray]]:
    """Its name in a sentence, its prefix in a flag, and its weights."""
    name, several = (data.origin or Origin()).name, len(data.sources) > 1
    # A huge SD is how a wt.dat marks a missing cell.
    usable = kept[..., None] & (data.weight > 0) & (data.sd < data.weight)
    for source, weight in zip(data.sources, np.where(usable, data.weight, np.nan), strict=True):
        yield f"{name}: the weights" + f" of {source}" * several, f"{source}:" * several, weight


def _odd_years(weight: np.ndarray, limit: float) -> tuple[np.ndarray, float] | None:
    """The years that a jump at every age sets apart from most, and by what factor.

    Growth can halve over decades, so only steps from one year with data to the next count.
    """
    years = np.flatnonzero((weight > 0).sum(1) >= _LEAST_AGES)
    steps, changes = np.zeros(len(years)), np.diff(np.log(weight[years]), axis=0)
    for i in np.flatnonzero((np.abs(changes) > np.log(limit)).sum(1) > 1):
        if len(change := changes[i, np.isfinite(changes[i])]) >= _LEAST_AGES:
            step = np.median(change)
            alike = np.mean(np.abs(change - step) < abs(step) / 3) >= 0.75
            steps[i + 1] = step * (abs(step) > np.log(limit) and alike)
    if not steps.any():
        return None
    level = steps.cumsum() - np.quantile(steps.cumsum(), 0.5, method="lower")
    odd = np.abs(level) > 0.8 * np.log(limit)
    return (years[odd], float(np.exp(np.median(level[odd])))) if odd.any() else None
