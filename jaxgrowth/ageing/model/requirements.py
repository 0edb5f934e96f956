"""Whether these reads can tell the reader model anything."""

import numpy as np

from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.model.build import Options, in_effect, owners
from jaxgrowth.ageing.model.curves import EXACT
from jaxgrowth.errors import InputError


def linked(anchors: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Which readers a chain of links joins to any of `anchors`."""
    while not np.array_equal(reached := anchors | (links[anchors] > 0).any(0), anchors):
        anchors = reached
    return anchors


def check(options: Options, data: ReaderData) -> None:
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
