"""A weight model in sentences: what it assumed."""

from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.options import Weight
from jaxgrowth.weight.model.targets import by_target, is_estimate, is_numbers

_EFFECTS = {
    "both": "Cohort and year effects",
    "cohort": "Cohort effects only",
    "year": "Year effects only",
    "none": "No effects",
    "means": "A curve through each age's mean over years",
}


def in_words(fitted: Fitted) -> list[str]:
    """The data and the model, with the defaults spelt out."""
    options, data = fitted.options, fitted.data
    lines = [
        f"Ages {data.ages[0]}-{data.ages[-1]}{'+' * data.plus_group}, "
        + f"years {data.years[0]}-{data.years[-1]}"
        + f"; sources {', '.join(data.sources)}, on the scale of the first"
        * (len(data.sources) > 1)
        + ".",
        _EFFECTS[options.effects] + ", with mean 1" * options.preserve_mean + ".",
    ]
    if options.mean == "free":
        knots = dict(fitted.solution.parameters)["mean_at"].labels or ()
        lines.append(
            "Each age has its own mean weight."
            if len(knots) == len(data.ages)
            else f"Ages {', '.join(knots)} have their own mean weights. A spline gives the rest."
        )
    if options.pool_sds:
        lines.append("Each SD is replaced by what is usual for its age over all the years.")
    if options.objective == "wt-tpl":
        lines.append("The objective of wt.tpl uses every observation twice, so SEs are too small.")
    if options.unaged:
        how = "dropped" if options.unaged_sd is None else f"read with SD {options.unaged_sd:g}"
        lines.append(f"Without ages, and {how}: {', '.join(options.unaged)}.")
    if not options.misread:
        return [
            *lines,
            "Ages are taken as exact, so the weights are by read age (assess --biology read).",
        ]
    lines.append("The weights are by true age (assess --biology true).")
    matrices = by_target(options.ageing_error)
    kinds = [f"a matrix for {target}" for target in matrices]
    kinds += ["a discrete normal"] * (options.read_sd is not None)
    kinds += [f"exact ages in {target}" for target in options.known_ages]
    lines.append(f"Ageing error: {'; '.join(kinds) or 'none elsewhere'}. {_frequencies(options)}")
    if options.likelihood == "mixture":
        lines.append("Each weight is taken as one fish's, from a mixture of true ages.")
    elif options.kappa is None:
        lines.append("Kappa is 0, as no n is given." if data.n is None else "Kappa is 1 / n.")
    if options.ageing_draws:
        lines.append("The standard errors include the uncertainty of the matrix.")
    return [*lines, *dict.fromkeys(note for m in matrices.values() for note in m.notes)]


def _frequencies(options: Weight) -> str:
    given = by_target(options.frequencies)
    estimated = [target for target, value in given.items() if is_estimate(value)]
    stated = "equally frequent" if options.mortality is None else "thinned by mortality"
    if len(estimated) < len(given):
        counted = all(is_numbers(v) for v in given.values() if not is_estimate(v))
        stated = (
            "as frequent as the numbers at age imply" if counted else "at the given frequencies"
        )
    if not estimated:
        return f"True ages are {stated}."
    where = "" if list(given) == ["all"] else f" in {', '.join(estimated)}, and elsewhere {stated}"
    return (
        f"True ages are at the frequencies that n implies{where}. That is wrong if fish were "
        "chosen for ageing by length class or by quota."
    )
