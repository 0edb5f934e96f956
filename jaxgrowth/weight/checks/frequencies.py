"""Whether the true ages are as frequent as the fit assumed."""

import dataclasses
import functools
import shlex
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.errors import spans
from jaxgrowth.notices import Notice
from jaxgrowth.weight.checks.linearised import thinning
from jaxgrowth.weight.data.numbers import doubts
from jaxgrowth.weight.data.weights import Cells
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.misreading import (
    EXACT,
    Misreading,
    counts,
    shows_abundance,
    without_last_age,
)
from jaxgrowth.weight.model.targets import by_target, covered, is_numbers

_SIGNIFICANT, _MATTERS = 0.01, 0.02
_USUAL_MORTALITY, _MATTERS_UNSEEN = 0.5, 0.04
_LOW_MORTALITY, _RULED_OUT = 0.2, 0.05
_STATE_THEM = (
    "--frequencies FILE, with the numbers at age in the catch or survey that was weighed, such as "
    "cn.dat; or --mortality Z, if all these ages are equally catchable"
)
_LEAST_EXPECTED = 1.0  # fish; the chi-squared test fails in cells with fewer
_INSTEAD = "give the numbers at age with --frequencies FILE, and add --count none."
_NOT_ABUNDANCE = "If fish were chosen for ageing by length class, n says nothing of abundance"


def frequencies(fitted: Fitted, curve_fits: bool) -> Check:
    """Against n where that follows abundance, and otherwise against the weights."""
    counted = _against_n(fitted)
    if not counted.passed or not (untested := _untested(fitted)).any():
        return counted
    weighed = _against_weights(fitted, untested, curve_fits)
    return counted if weighed.passed and counted.p is not None else weighed


def _against_weights(fitted: Fitted, untested: np.ndarray, curve_fits: bool) -> Check:
    """No stock's ages are equally frequent, so here the assumption has to be borne out. It fails
    if a usual mortality or gear would matter, unless the weights rule out even a low mortality,
    and not one of 0."""
    from scipy.special import ndtr

    alive = np.exp(-_USUAL_MORTALITY * np.arange(len(fitted.data.ages)))
    lighter, heavier = (
        -_shifts(fitted, untested, alive).min(),
        _shifts(fitted, untested, alive**0.5 * _usual_gear(fitted)).max(),
    )
    mortality, se = thinning(fitted, fitted.expected(), untested)
    p = 2 * ndtr(-abs(mortality) / se)
    borne_out = p > _SIGNIFICANT and ndtr((mortality - _LOW_MORTALITY) / se) < _RULED_OUT
    if (borne_out and curve_fits) or max(lighter, heavier) < _MATTERS_UNSEEN:
        return Check("frequencies", True, p)
    finding = (
        f"{_taken_as_equal(fitted, untested)} With a usual mortality, some weights would be "
        f"{-np.expm1(-lighter):.0%} too light. With gear that misses young fish, some would be "
        f"{np.expm1(heavier):.0%} too heavy. The true error may be larger."
    )
    return Check("frequencies", False, None, finding, _STATE_THEM)


def _usual_gear(fitted: Fitted) -> np.ndarray:
    """A logistic selectivity, which is a half at the fourth age, or sooner if the ages are few."""
    place = np.arange(len(fitted.data.ages))
    return 1 / (1 + np.exp(-1.5 * (place - min(3, len(place) // 3))))


def _shifts(fitted: Fitted, which: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """By source and read age, the mean change in log expected weight if the frequencies of the
    (year, source) pairs `which` were multiplied by `factors`."""
    reverse, seen = fitted.expected()["reverse"], fitted.cells.seen * which[..., None]
    weights = fitted.solution.derived["weight"][:, None, :, None]
    with np.errstate(all="ignore"):
        changed = reverse * factors / (reverse @ factors)[..., None]
        shifts = np.where(seen, np.log((changed @ weights) / (reverse @ weights))[..., 0], 0)
    return shifts.sum(0) / np.maximum(seen.sum(0), 1)


def _against_n(fitted: Fitted) -> Check:
    """Pearson's test of n against the assumed frequencies, misread. A failure must also change
    some read age's expected weight by over 2%: on average over the years, or as a root mean
    square if n shows year classes."""
    from scipy.special import chdtrc

    (model, cells), data = fitted.bound, fitted.data
    tested = _assumed(fitted) & shows_abundance(cells)
    n = np.asarray(counts(cells)) * tested[..., None]
    sure = np.asarray(without_last_age(n, data.plus_group))
    freedom = (sure > 0).sum() - sure.any(-1).sum()
    if freedom < 1:
        return Check("frequencies")
    found = _both_ways(model.misreading, fitted.solution.estimate, cells, tested)
    reads, assumed, implied = jax.tree.map(np.asarray, found)
    reads = reads * (sure > 0)
    expected = reads * (sure.sum(-1) / np.maximum(reads.sum(-1), 1e-100))[..., None]
    p = chdtrc(freedom, ((sure - expected) ** 2 / np.maximum(expected, _LEAST_EXPECTED)).sum())

    weights = fitted.solution.derived["weight"][:, None, :, None]
    shifts = (n > 0) * np.log((implied @ weights) / (assumed @ weights))[..., 0]
    years = np.maximum((n > 0).sum(0), 1)
    sizes = np.abs(shifts.sum(0)) / years
    if _follows_cohorts(sure, expected):
        sizes = np.sqrt((shifts**2).sum(0) / years)
    source, age = np.unravel_index(sizes.argmax(), sizes.shape)
    equal = (_equal(fitted) & tested).any()
    if p > _SIGNIFICANT or sizes.max() < _MATTERS:
        note = f"True ages are taken as equally frequent. {_NOT_ABUNDANCE}: {_INSTEAD}"
        return Check("frequencies", True, p, note if equal else "")
    whose = f" in {data.sources[source]}" if len(data.sources) > 1 else ""
    finding = (
        f"The numbers of fish, n, show that the true ages are not "
        f"{'equally frequent' if equal else 'as frequent as assumed'}, which changes the expected "
        f"weight at read age {data.ages[age]}{whose} by about {sizes.max():.0%}. "
        f"{_NOT_ABUNDANCE}: {_INSTEAD}"
    )
    return Check("frequencies", False, p, finding, *_remedy(fitted, tested.any(0)))


def assumed_equal(fitted: Fitted) -> list[Notice]:
    """A warning if equal frequencies are assumed for a source whose n cannot test them."""
    if not (untested := _untested(fitted)).any():
        return []
    finding = (
        f"{_taken_as_equal(fitted, untested)} Where old fish are rarer, the weights come out too "
        "light. Where the gear misses young fish, theirs come out too heavy."
    )
    sources = np.array(fitted.data.sources)[untested.any(0)].tolist()
    return [Notice("equal_frequencies", finding, f"Give {_STATE_THEM}.", {"sources": sources})]


def assumed_catchable(fitted: Fitted) -> list[Notice]:
    """A warning if a mortality sets frequencies that no n tests, and the gear could well matter."""
    untested = _assumed(fitted) & ~shows_abundance(fitted.bound[1])
    if fitted.options.mortality is None or not untested.any():
        return []
    if not (heavier := _shifts(fitted, untested, _usual_gear(fitted)).max()) > _MATTERS_UNSEEN:
        return []
    return [
        Notice(
            "young_as_catchable",
            "A mortality takes young fish to be as catchable as old ones. With gear that misses "
            f"them, some weights would be {np.expm1(heavier):.0%} too heavy, or more.",
            "Unless the gear catches them all, give its numbers at age with --frequencies FILE.",
        )
    ]


def of_numbers(fitted: Fitted) -> list[Notice]:
    """Reasons to doubt the tables of numbers at age."""
    data, found = fitted.data, list[Notice]()
    seen = fitted.bound[1].seen.any(-1).T[:, : len(data.years)]
    for target, numbers in by_target(fitted.options.frequencies).items():
        if is_numbers(numbers):
            found += doubts(numbers, (seen & covered(data, target)).any(0), data.plus_group)
    return found


def says_equal(check: Check) -> bool:
    """Whether this check has failed for the reason that `assumed_equal` gives. A failure
    against n has a p-value, and that one has none."""
    return check.name == "frequencies" and not check.passed and check.p is None


def _untested(fitted: Fitted) -> np.ndarray:
    return _equal(fitted) & ~shows_abundance(fitted.bound[1])


def _taken_as_equal(fitted: Fitted, untested: np.ndarray) -> str:
    sources = np.array(fitted.data.sources)[untested.any(0)]
    whose = f" in {', '.join(sources)}" if len(fitted.data.sources) > 1 else ""
    if (untested != fitted.cells.seen.any(-1) & untested.any(0)).any():
        whose += f" in {spans(fitted.data.years[0] + np.flatnonzero(untested.any(1)))}"
    return (
        f"True ages are assumed equally frequent{whose}, and there is no n that follows "
        "abundance to test that."
    )


@functools.partial(compiled, quick=True)
def _both_ways(
    misreading: Misreading, p: Params, cells: Cells, tested: Array
) -> tuple[Array, Array, Array]:
    """The assumed frequencies of the reads, and q(true age | read age) as assumed and from n."""
    matrix, assumed = misreading.parts(p, cells)
    implied = dataclasses.replace(misreading, from_n=tested).reverse(p, cells)
    reads = (assumed[..., None] * matrix.probabilities).sum(-2)
    return reads, matrix.reverse(assumed), implied


def _follows_cohorts(n: np.ndarray, expected: np.ndarray) -> bool:
    """Whether a surplus of fish returns a year or two older, as a year class does and an uneven
    effort in ageing does not."""
    from scipy.special import ndtr

    surplus = np.log((n + 0.5) / (expected + 0.5))
    surplus = (n > 0) * (surplus - surplus.sum(0) / np.maximum((n > 0).sum(0), 1))
    products = np.concatenate(
        [(surplus[lag:, :, lag:] * surplus[:-lag, :, :-lag]).ravel() for lag in (1, 2)]
    )
    return bool(ndtr(-products.sum() / max(np.linalg.norm(products), 1e-12)) < _SIGNIFICANT)


def _assumed(fitted: Fitted) -> np.ndarray:
    """The (year, source) pairs that have misread data, and frequencies that are not from n."""
    model, cells = fitted.bound
    if model.misreading is None:
        return np.zeros(cells.seen.shape[:2], bool)
    used = cells.seen.any(-1) & (model.misreading.which != EXACT)
    return used if model.misreading.from_n is None else used & ~model.misreading.from_n


def _equal(fitted: Fitted) -> np.ndarray:
    """Those of them for which nothing was stated."""
    options, assumed = fitted.options, _assumed(fitted)
    stated = covered(fitted.data, *by_target(options.frequencies)).T
    assumed[: len(stated)] &= ~stated
    return assumed & (options.mortality is None)


def _remedy(fitted: Fitted, tested: np.ndarray) -> tuple[str, dict[str, Any]]:
    """The flags, and the change to the model. Sources without a usable n keep what they have."""
    options = fitted.options
    if not (_assumed(fitted).any(0) & ~tested).any():
        if options.mortality == "estimate":
            change = {"frequencies": "estimate", "mortality": None}
            return "--frequencies estimate, in place of --mortality estimate", change
        return "--frequencies estimate", {"frequencies": "estimate"}
    sources = [name for name, each in zip(fitted.data.sources, tested, strict=True) if each]
    kept = {t: f for t, f in by_target(options.frequencies).items() if t not in sources}
    flags = " ".join(f"--frequencies {shlex.quote(f'{name}=estimate')}" for name in sources)
    return flags, {"frequencies": kept | dict.fromkeys(sources, "estimate")}
