"""From each reader's options to the engine's model, if the reads can tell it anything."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.ageing.data.reads import MOST_PARAMETERS, ReaderData
from jaxgrowth.ageing.model import curves
from jaxgrowth.ageing.model.composition import Composition
from jaxgrowth.ageing.model.curves import EXACT, KNOTTED, LEVEL, Curves, Term
from jaxgrowth.ageing.model.likelihood import ReaderModel, Starts
from jaxgrowth.ageing.model.patterns import Layout
from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.errors import InputError

Rows = tuple[tuple[float, ...], ...]


class Options(NamedTuple):
    """A code for each reader, where -j copies reader j; and the rest as in `Readers`."""

    bias: tuple[int, ...]
    sd: tuple[int, ...]
    knots: Rows = ()
    limits: tuple[Rows, Rows] | None = None


def owners(codes: Sequence[int]) -> list[int]:
    """For each reader, the one whose curve it uses."""
    found: list[int] = []
    for reader, code in enumerate(codes):
        found.append(found[-code - 1] if code < 0 else reader)
    return found


def in_effect(codes: Sequence[int]) -> np.ndarray:
    """Each reader's option, with copies followed."""
    return np.array(codes)[owners(codes)]


def build(options: Options, data: ReaderData, *, generic: bool = False) -> ReaderModel:
    """The model. All `generic` ones for the same data differ only in their arrays."""
    oldest, exact = data.oldest, in_effect(options.sd) == EXACT
    knots = iter(options.knots)
    means = {r: curves.bias_form(c, r + 1, oldest) for r, c in enumerate(options.bias) if c >= 0}
    sds = {
        r: curves.sd_form(c, r + 1, oldest, next(knots) if c in KNOTTED else ())
        for r, c in enumerate(options.sd)
        if c >= 0
    }
    groups = [[t for form in forms.values() for t in form.terms] for forms in (means, sds)]
    if options.limits:
        headings = ("Bias_Pars", "Sigma_Pars")
        groups = [_limited(*each) for each in zip(groups, options.limits, headings, strict=True)]
    terms = [*groups[0], *groups[1]]

    unbiased = in_effect(options.bias) == 0
    pairs = list(zip(owners(options.bias), owners(options.sd), strict=True))
    keys = [r if generic else (-1 if unbiased[r] else b, s) for r, (b, s) in enumerate(pairs)]
    tables = {key: pair for key, pair, sure in zip(keys, pairs, exact, strict=True) if not sure}
    kinds = tuple(
        -1 if sure else list(tables).index(k) for k, sure in zip(keys, exact, strict=True)
    )
    open_sets = [i for i, s in enumerate(data.data_sets) if not exact[list(s.readers)].any()]
    places = [open_sets.index(i) if i in open_sets else -1 for i in range(len(data.data_sets))]
    free_sets = [data.data_sets[i] for i in open_sets]
    if (size := len(terms) + sum(s.plus - s.minus for s in free_sets)) > MOST_PARAMETERS:
        raise InputError(
            f"This model has {size} parameters, and the limit is {MOST_PARAMETERS}. Look for a "
            "mistyped age, use fewer readers or data sets, or narrow the minus and plus ages."
        )

    named = tuple((term.name, term.range) for term in terms)
    ranges, slots = _pooled(terms, len(tables), oldest) if generic else (named, terms)
    place = {term.name: i for i, term in enumerate(slots)}
    years = np.arange(oldest + 1.0) - 1
    logged = np.array([term.role == "log" for term in slots])
    return ReaderModel(
        Curves.of([means[b] for b, _ in tables.values()], place, len(slots), years, generic),
        Curves.of([sds[s] for _, s in tables.values()], place, len(slots), years.clip(0), generic),
        Composition.of(free_sets, data.youngest, oldest),
        Starts(
            np.array([term.start for term in slots], float),
            np.array([term.per_cv for term in slots]),
            logged if logged.any() else None,
            np.array([not term.name for term in slots]) if generic else None,
        ),
        Layout(oldest + 1, kinds, tuple(places)),
        ranges,
        tuple((term.name, term.start) for term in terms if term.held),
    )


def _pooled(
    terms: list[Term], readers: int, oldest: int
) -> tuple[tuple[tuple[str, Parameter], ...], list[Term]]:
    """Two vectors with room for any option without knots; spare places have no name."""
    ranges, slots = [], []
    for name, kind, size, start in (
        ("levels", LEVEL, 4 * readers, 1.0),
        ("rates", curves.rate_range(oldest), 2 * readers, 0.0),
    ):
        own = [term for term in terms if term.range == kind]
        slots += own + [Term("", kind, start, 0.0)] * (size - len(own))
        ranges.append((name, Parameter(kind.lower, kind.upper, (size,), may_rest=True)))
    return tuple(ranges), slots


def _limited(terms: list[Term], rows: Rows, heading: str) -> list[Term]:
    """The terms with the bounds and starts of a specification file."""
    if len(rows) < len(terms):
        raise InputError(
            f"The options need {len(terms)} lines under {heading}, for "
            f"{', '.join(term.name for term in terms)}, but there are {len(rows)}."
        )
    limited = []
    for term, (low, high, start, on) in zip(terms, rows, strict=False):
        if on > 0 and not low < start < high:
            start = float(np.clip(start, 0.98 * low + 0.02 * high, 0.02 * low + 0.98 * high))
        bounds = Parameter(low, high, may_rest=True) if on > 0 else Parameter()
        limited.append(term._replace(range=bounds, start=start, per_cv=False, held=on <= 0))
    return limited


def linked(anchors: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Which readers a chain of links joins to any of `anchors`."""
    while not np.array_equal(reached := anchors | (links[anchors] > 0).any(0), anchors):
        anchors = reached
    return anchors


def check_options(options: Options, data: ReaderData) -> None:
    """Refuse options and data that leave nothing to estimate, naming the cause."""
    names, exact = np.array(data.readers), in_effect(options.sd) == EXACT
    if exact.all():
        raise InputError("Every reader is exact, so there is no ageing error to estimate.")
    if (exact & (np.array(options.bias) > 0)).any():
        raise InputError("An exact reader (SD option 4) gives the true age: give it bias option 0.")
    anchors = exact | (in_effect(options.bias) == 0)
    if not anchors.any():
        raise InputError(
            "At least one reader must be unbiased (bias option 0, 'none') or give known ages: "
            "reads alone cannot show a bias that all readers share."
        )
    overlap, curve = data.overlap(), np.array(owners(options.bias))
    if not (tied := linked(anchors, overlap + (curve[:, None] == curve))).all():
        raise InputError(
            f"No chain of shared fish links {', '.join(names[~tied])} to an unbiased reader, so "
            "their bias cannot be estimated. Take one of them as unbiased, or leave them out."
        )
    paired, curve = overlap.sum(1) > overlap.diagonal(), np.array(owners(options.sd))
    if (alone := ~exact & ~np.isin(curve, curve[paired])).any():
        raise InputError(
            f"{', '.join(names[alone])} shares no fish with another reader, so its SD cannot be "
            "estimated. Let it copy another reader's, or leave it out."
        )
    if data.batched:
        return
    reads = data.reads[data.count > 0]
    if not (np.fmax.reduce(reads, axis=1) > np.fmin.reduce(reads, axis=1)).any():
        raise InputError(
            f"{data.name}: the readers never disagree, so the estimate of ageing error is zero "
            "and its matrix is the identity. Check that the reads were made independently."
        )
    for i, data_set in enumerate(data.data_sets):
        if sure := [reader for reader in data_set.readers if exact[reader]]:
            ages = data.reads[data.data_set == i][:, sure]
            if not (np.fmax.reduce(ages, axis=1) == np.fmin.reduce(ages, axis=1)).all():
                raise InputError(
                    f"{data.name}: data set {i + 1} has an exact reader, "
                    f"{', '.join(names[sure])}, so each of its fish needs one known age. Put the "
                    "other fish in their own data set or, for a table, use --known-age."
                )
