"""From options to the model that the engine fits."""

from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.growth.data import requirements as suitability
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.extent import last_class
from jaxgrowth.growth.model.free import kind_of_classes
from jaxgrowth.growth.model.known import SUMMARIES, KnownAge
from jaxgrowth.growth.model.lengths import BY_LENGTH, LengthModel
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.reads import MatrixReads, ReadModel

# A single read pins a fish's age loosely, and its integrand is then far from Gaussian.
_NODES, _NODES_FOR_ONE_READ, _NODES_IN_WINDOW = 13, 31, 15


def build(options: Any, data: GrowthData) -> GrowthModel:
    """The model that a resolved `Growth` describes, sized for one data set or a batch."""
    given = options.reference_ages if options.variance in BY_LENGTH else None
    reference = None if given is None else np.sort(np.asarray(given, float))
    lengths = LengthModel(
        options.curve,
        options.error,
        options.variance,
        options.outliers,
        options.from_birth,
        reference,
    )
    if options.ages in SUMMARIES:
        return KnownAge(lengths, np.asarray(list(SUMMARIES).index(options.ages)))
    reads = ReadModel(
        columns=data.reads.shape[-1],
        lognormal=options.read_error == "lognormal",
        cv_by_age=options.read_cv_by_age,
        cv_by_column=options.read_cv_by_column,
        biased=options.read_bias,
        outliers=options.outliers,
        copied=options.read_copied,
    )
    stated = not isinstance(options.read_cv, str) and bool(options.read_cv)
    shared: dict[str, Any] = {
        "lengths": lengths,
        "reads": reads if options.read_cv != 0 else None,
        "true_age": options.true_age,
        "pooled": options.read_cv == "pooled",
        "read_cv": np.asarray(options.read_cv, float) if stated else None,
        "unaged": bool(options.unaged),
        "selection": options.selection,
    }
    # The faster forms of the classes have one curve for all fish.
    classes = AgeClasses if options.formula else kind_of_classes(options.true_age, lengths, data)
    if options.ages == "classes":
        shared["censored"] = data.plus_group is not None
    if m := options.matrix:
        plain = AgeingMatrix(m.probabilities, m.true_ages, m.read_ages)  # notes are static
        shared["reads"] = MatrixReads(**vars(reads), matrix=plain)
        return classes(**shared, read_values=m.read_ages[-1] + 1, given=m.true_ages)
    facts = Facts(data)
    if options.ages == "classes":
        oldest = min(facts.oldest, suitability.OLDEST_CLASS_READ)
        if shared["censored"] or (options.outliers and shared["reads"]):
            shared["classes"] = _classes(options, data)
        return classes(**shared, read_values=classes.reads_for(oldest))
    nodes = 1
    if options.integrate == "quadrature" and (options.read_cv != 0 or options.unaged):
        nodes = _NODES_FOR_ONE_READ if options.unaged or facts.lone_reads else _NODES
    if options.true_age == "uniform":
        nodes = _NODES_IN_WINDOW
    sizes = {"offset": options.read_offset, "half_width": options.age_window}
    shared |= jax.tree.map(lambda size: np.asarray(size, float), sizes)
    return ContinuousAge(**shared, nodes=nodes)


def _classes(options: Any, data: GrowthData) -> int:
    """Enough classes for every replicate."""
    data = options.counted(jax.tree.map(np.asarray, data.bare()))
    last = np.max(last_class(data, options.outliers and options.read_cv != 0))
    return bucket(int(min(last, 2 * suitability.OLDEST_CLASS_READ)) + 1, 24, steps=2)
