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
from jaxgrowth.notices import Notice
from jaxgrowth.weight.data.weights import Cells
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.frequencies import counts, shows_abundance, without_last_age
from jaxgrowth.weight.model.misreading import EXACT, Misreading
from jaxgrowth.weight.model.targets import by_target, covered

_SIGNIFICANT, _MATTERS = 0.01, 0.02
_LEAST_EXPECTED = 1.0  # fish; the chi-squared test fails in cells with fewer
_NOT_ABUNDANCE = "If fish were chosen for ageing by length class, n says nothing of abundance"


def frequencies(fitted: Fitted) -> Check:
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
        note = f"True ages are taken as equally frequent. {_NOT_ABUNDANCE}: give --mortality."
        return Check("frequencies", True, p, note if equal else "")
    whose = f" in {data.sources[source]}" if len(data.sources) > 1 else ""
    finding = (
        f"The numbers of fish, n, show that the true ages are not "
        f"{'equally frequent' if equal else 'as frequent as assumed'}, which changes the expected "
        f"weight at read age {data.ages[age]}{whose} by about {sizes.max():.0%}. "
        f"{_NOT_ABUNDANCE}: give --mortality and --count none instead."
    )
    return Check("frequencies", False, p, finding, *_remedy(fitted, tested.any(0)))


def assumed_equal(fitted: Fitted) -> list[Notice]:
    """A warning if equal frequencies are assumed for a source whose n cannot test them."""
    untested = _equal(fitted).any(0) & ~shows_abundance(fitted.bound[1])
    if not untested.any():
        return []
    sources = [name for name, each in zip(fitted.data.sources, untested, strict=True) if each]
    whose = f" in {', '.join(sources)}" if len(untested) > 1 else ""
    return [
        Notice(
            "equal_frequencies",
            f"All true ages are assumed equally frequent{whose}, and there is no n that follows "
            "abundance to test that. Where old fish are rarer, the weights come out too light.",
            "Give the stock's total mortality with --mortality, or give --frequencies.",
            {"sources": sources},
        )
    ]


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
