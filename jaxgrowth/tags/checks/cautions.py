"""Warnings about a tag fit that is usable but should be read with care, and words for failures."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.growth.checks import fit as of_growth
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.notices import Notice
from jaxgrowth.tags.data.recaptures import TagData, weights
from jaxgrowth.tags.model.options import Tags

_OTHER_UNIT = 2.2  # just under the centimetres in an inch
_MOST = 0.75
_FEWEST = 6  # fish for each parameter
_LOOSE_SEASON = 0.5  # the SE of u, which lies between 0 and about 1
_INTEGRAL_ERROR = 2e-3  # a fish


def advice(model: Tags, status: Status) -> str:
    """The engine's words speak of ages and curves, which tags alone do not have."""
    way_out = "Fix linf from outside knowledge, add --otoliths, or try --method francis."
    if model.method != "fabens":
        way_out = "g_alpha and g_beta still give the growth at their lengths."
    own = {
        Status.NO_ASYMPTOTE: "The data show no asymptote: large fish grew no slower than small "
        f"ones, so there is no estimate of linf, and k is not above 0. {way_out}",
        Status.UNDEFINED: "The best fit has no growth at any length. Check that the "
        "lengths at release and at recapture are the right way round, and in the same unit.",
        Status.TOO_FEW_DATA: "There are too few fish for this many parameters. Add data, or fix "
        "a parameter.",
        Status.NOT_IDENTIFIED: f"{Status.NOT_IDENTIFIED.advice} Tags need a range of lengths at "
        "release and of times at liberty.",
    }
    return status.advice if model.growth else own.get(status, status.advice)


def of_data(model: Tags, data: TagData, fix: Params, checked: bool = False) -> Iterator[Notice]:
    """Where the options and the data sit badly together. `checked` is as for growth."""
    yield from data.origin.warnings if data.origin else ()
    used = weights(data) > 0
    low, high = data.l1[used].min(), data.l2[used].max()
    if model.method in ("francis", "schnute"):
        yield from [
            Notice(
                "reference_length",
                f"The reference length {length:g} is outside the tagged fish's, {low:g} to "
                f"{high:g}, so the growth there is an extrapolation.",
            )
            for length in model.reference_lengths or ()
            if not 0.9 * low <= length <= 1.1 * high
        ]
    if (shrank := np.mean(data.l2[used] < data.l1[used])) > _MOST:
        yield Notice(
            "shrinking",
            f"{shrank:.0%} of the fish shrank.",
            "Check that the lengths at release and at recapture are the right way round, and "
            "were measured in the same way.",
        )
    if data.otoliths is None:
        return
    aged = model.growth.counted(data.otoliths).length
    ratio = np.quantile(data.l2[used], 0.9) / np.nanquantile(aged, 0.9)
    if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
        yield Notice(
            "mixed_units",
            f"The large tagged fish are {ratio:.2g} times as long as the large aged ones.",
            "Check that both are in the same unit.",
        )
    own = of_growth.of_data(model.growth, data.otoliths, fix, checked)
    yield from (notice.within("Otoliths") for notice in own)


def of_estimates(data: TagData, values: Params, gain: float | None) -> Iterator[Notice]:
    """`gain` is the log-likelihood above that with k = 0, or None if linf was not estimated."""
    if gain is not None:
        aged = () if data.otoliths is None else data.otoliths.length
        lengths = np.concatenate([data.l1, data.l2, aged])
        every = GrowthData(lengths, np.zeros(len(lengths)))
        yield from of_growth.of_asymptote(every, values["linf"], gain)
    if values.get("u", 0) > 1:
        yield Notice(
            "shrinking", f"u is {values['u']:.2f}: above 1, fish shrink in the slowest season."
        )


def of_precision(fish: float, free: int, se: Params) -> Iterator[Notice]:
    """Where the data are too thin for the model's `free` parameters."""
    if fish < _FEWEST * free:
        yield Notice(
            "few_fish",
            f"There are only {fish:g} fish for {free} parameters, so the intervals are too narrow.",
        )
    if se.get("u", 0) > _LOOSE_SEASON:
        yield Notice(
            "loose_season",
            "The data say little about the season, which needs fish at liberty for different "
            "parts of the year.",
            "Drop it from --with.",
        )


def of_integral(error: float, fish: float) -> list[Notice]:
    """`error` is the tagged fish's log-likelihood less that of a dense rule."""
    line = Notice(
        "rough_integral",
        "The integral over ages at release is rough for these data: the log-likelihood is "
        f"{error:+.2f} from that of a dense rule.",
        "Look for gross errors among the tags.",
    )
    return [line] * bool(abs(error) > max(_INTEGRAL_ERROR * fish, 0.5))
