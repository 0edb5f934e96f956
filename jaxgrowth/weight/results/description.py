"""A weight model in sentences: what it assumed."""

from jaxgrowth.weight.data.weights import WeightData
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
        f"Ages {data.ages[0]}-{data.ages[-1]}{'+' * data.plus_group}, "
        + f"years {data.years[0]}-{data.years[-1]}"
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
    if options.ageing_draws:
        lines.append("The standard errors include the uncertainty of the matrix.")
    return [*lines, *dict.fromkeys(note for m in matrices.values() for note in m.notes)]
