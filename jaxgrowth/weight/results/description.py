"""What to tell users about a weight model: what it assumed, and what to beware of."""

import numpy as np

from jaxgrowth.weight.data.weights import WeightData
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.likelihood import WT_TPL_BOUNDS
from jaxgrowth.weight.model.misreading import EXACT, NORMAL
from jaxgrowth.weight.model.options import Weight
from jaxgrowth.weight.model.targets import by_target

_EFFECTS = {
    "both": "Cohort and year effects",
    "cohort": "Cohort effects only",
    "year": "Year effects only",
    "none": "No effects",
    "means": "A curve through each age's mean over years",
}


def in_words(options: Weight, data: WeightData) -> list[str]:
    """The data and the model, with the defaults spelt out."""
    lines = [
        f"Ages {data.ages[0]}-{data.ages[-1]}, years {data.years[0]}-{data.years[-1]}"
        + f"; sources {', '.join(data.sources)}, on the scale of the first"
        * (len(data.sources) > 1)
        + ".",
        _EFFECTS[options.effects] + ", with mean 1" * options.preserve_mean + ".",
    ]
    if options.objective == "wt-tpl":
        lines.append("The objective of wt.tpl uses every observation twice, so SEs are too small.")
    if options.unaged:
        how = "dropped" if options.unaged_sd is None else f"read with SD {options.unaged_sd:g}"
        lines.append(f"Without ages, and {how}: {', '.join(options.unaged)}.")
    if not options.misread:
        return [*lines, "Ages are taken as exact."]
    matrices = by_target(options.ageing_error)
    kinds = [f"a matrix for {target}" for target in matrices]
    kinds += ["a discrete normal"] * (options.read_sd is not None)
    kinds += [f"exact ages in {target}" for target in options.known_ages]
    ages = "equally frequent"
    if options.frequencies is not None or options.mortality is not None:
        ages = "at the given frequencies" if options.mortality is None else "thinned by mortality"
    lines.append(f"Ageing error: {'; '.join(kinds) or 'none elsewhere'}. True ages are {ages}.")
    if options.likelihood == "mixture":
        lines.append("Each weight is taken as one fish's, from a mixture of true ages.")
    elif options.kappa is None:
        lines.append("Kappa is 0, as no n is given." if data.n is None else "Kappa is 1 / n.")
    return [*lines, *dict.fromkeys(note for m in matrices.values() for note in m.notes)]


def cautions(fitted: Fitted) -> list[str]:
    """Reasons to doubt one fit."""
    options, estimate, (model, cells) = fitted.options, fitted.solution.estimate, fitted.bound
    lines, aged = [], cells.seen.any(-1)
    if count := int((cells.seen * (cells.weight <= 0)).sum()):
        lines.append(f"{count} weights are 0 or less, and were fitted. Give NaN for a missing one.")
    shifted = "read_shift" in estimate and "read_shift" not in fitted.solution.fixed
    if shifted and model.misreading is not None and (model.misreading.which[aged] == NORMAL).all():
        lines.append(
            "The read shift is nearly confounded with growth, because no source or year has known "
            "ages: only the youngest and oldest ages tell them apart. Fix the shift, or name "
            "known ages."
        )
    if options.kappa == "estimate" and model.misreading is not None:
        misread = (aged & (model.misreading.which != EXACT)).any(0)
        lines += [
            f"The ages of {source} are exact, so its kappa has no effect and no meaning."
            for source, used in zip(fitted.data.sources, misread, strict=True)
            if not used
        ]
    ends = np.array([estimate["L1"], estimate["L2"]])
    inside = (ends > 1.001 * WT_TPL_BOUNDS[0]) & (ends < 0.999 * WT_TPL_BOUNDS[1])
    if options.objective == "wt-tpl" and not inside.all():
        lines.append(
            "wt.tpl keeps L1 within 5-50 and L2 within 10-110, which suits weights in kilograms, "
            "and this fit is at or past a bound. Use the plain objective, which has none."
        )
    return lines
