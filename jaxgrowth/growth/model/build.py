"""From options to the model that the engine fits."""

import math
from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.growth.data import requirements as suitability
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model import windows
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.effects.predictor import Predictor
from jaxgrowth.growth.model.extent import last_class
from jaxgrowth.growth.model.known import SUMMARIES, KnownAge
from jaxgrowth.growth.model.lengths import BY_LENGTH, LengthModel, Unmeasured
from jaxgrowth.growth.model.likelihood import Ages, GrowthModel
from jaxgrowth.growth.model.parts import Extension, Gamma, Shares
from jaxgrowth.growth.model.reads import MatrixReads, ReadModel

# A single read pins a fish's age loosely, and its integrand is then far from Gaussian.
_NODES, _NODES_FOR_ONE_READ, _NODES_IN_WINDOW = 13, 31, 15
_YOUNGEST_SPREAD = 0.5  # a power of age 0 is no variance
_LEAST_READS = 64
_LEAST_ROWS, _LEAST_BATCH_ROWS, _MOST_COARSE_ROWS = 1024, 128, 2048


def build(options: Any, data: GrowthData) -> GrowthModel:
    """The model that a resolved `Growth` with no formula describes, for one data set or a batch."""
    ages = ages_of(options, data)
    return GrowthModel(ages, Predictor(ages.lengths))


def ages_of(options: Any, data: GrowthData) -> Ages:
    """Its treatment of age, sized for the data."""
    extension: Extension = options._extension
    classed = options.ages == "classes"
    given = options.reference_ages if options.variance in BY_LENGTH else None
    lengths = (LengthModel if extension.measured else Unmeasured)(
        options.curve,
        options.error,
        options.variance,
        options.outliers,
        options.from_birth,
        reference_ages=None if given is None else np.sort(np.asarray(given, float)),
        youngest=_YOUNGEST_SPREAD if classed and options.variance == "power" else 0.0,
    )
    if options.ages in SUMMARIES:
        return KnownAge(lengths, np.asarray(list(SUMMARIES).index(options.ages)))

    stated = not isinstance(options.read_cv, str) and bool(options.read_cv)
    reads = ReadModel(
        columns=data.reads.shape[-1],
        lognormal=options.read_error == "lognormal",
        cv_by_age=options.read_cv_by_age,
        cv_by_column=options.read_cv_by_column,
        biased=options.read_bias,
        outliers=options.outliers,
        copied=options.read_copied,
        pooled=options.read_cv == "pooled",
        cv=np.asarray(options.read_cv, float) if stated else None,
    )
    loose = classed and bool(options.selection or options.true_age == "free")
    parts: dict[str, Any] = {
        "lengths": lengths,
        "shares": extension.shares or Gamma(options.true_age, loose),
        "reads": reads if options.read_cv != 0 else None,
        "unaged": bool(options.unaged),
        "selection": options.selection,
    }
    if classed:
        parts |= {"measurements": extension.measurements, "truncated_at": extension.truncated_at}
        parts["censored"] = data.plus_group is not None
    if m := options.matrix:
        plain = AgeingMatrix(m.probabilities, m.true_ages, m.read_ages)  # notes are static
        parts["reads"] = MatrixReads(**vars(reads), matrix=plain)
        return AgeClasses(**parts, read_values=m.read_ages[-1] + 1, given=m.true_ages)
    facts = Facts(data)
    if classed:
        if parts["censored"] or (options.outliers and parts["reads"]):
            parts["classes"] = _classes(options, data)
        values = math.ceil(min(facts.oldest, suitability.OLDEST_CLASS_READ)) + 1
        if not options.formula and _pads_freely(lengths, parts["shares"], data):
            return AgeClasses(**parts, read_values=bucket(values, _LEAST_READS, steps=1))
        return AgeClasses(**parts, read_values=bucket(values, 16, steps=2))
    nodes = 1
    if options.integrate == "quadrature" and (options.read_cv != 0 or options.unaged):
        nodes = _NODES_FOR_ONE_READ if options.unaged or facts.lone_reads else _NODES
    if options.true_age == "uniform":
        nodes = _NODES_IN_WINDOW
    sizes = {"offset": options.read_offset, "half_width": options.age_window}
    parts |= jax.tree.map(lambda size: np.asarray(size, float), sizes)
    return ContinuousAge(**parts, nodes=nodes)


def rows_for(model: GrowthModel, data: GrowthData, *, batched: bool) -> int:
    """How many rows to pad data to. One data set's distinct rows are padded already."""
    rows, classes = data.length.shape[-1], model.classes
    if classes and rows <= _MOST_COARSE_ROWS and _pads_freely(model.lengths, classes.shares, data):
        return bucket(rows, _LEAST_BATCH_ROWS if batched else _LEAST_ROWS, steps=1)
    return bucket(rows) if batched else rows


def _pads_freely(lengths: LengthModel, shares: Shares, data: GrowthData) -> bool:
    """Windows on a CPU skip the padding, so one program can serve many data sets. The time of free
    ages grows with the cube of the padded classes."""
    return windows.suits(lengths, data) and not shares.free and not devices.abreast()


def _classes(options: Any, data: GrowthData) -> int:
    """Enough classes for every replicate."""
    data = options.counted(jax.tree.map(np.asarray, data.bare()))
    last = np.max(last_class(data, options.outliers and options.read_cv != 0))
    return bucket(int(min(last, 2 * suitability.OLDEST_CLASS_READ)) + 1, 24, steps=2)
