"""A growth model and its data in words."""

from collections.abc import Collection

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData, counts, usable
from jaxgrowth.growth.model.extent import or_older
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.von_bertalanffy import reference_ages
from jaxgrowth.notices import texts


def of_data(model: Growth, data: GrowthData) -> list[str]:
    """The columns used, and the fish that the model leaves out."""
    if data.batched:
        return []
    count = counts(data)
    counted, aged = ~np.isnan(model.counted(data).length), usable(data)
    unaged = ~aged & (not model.unaged)
    lines = texts(data.origin.notes if data.origin else ())
    known = model.ages in SUMMARIES
    other = "in the plus group, whose ages are not known" if known else "outside the limits"
    for dropped, reason in ((unaged, "with no age"), (~counted & ~unaged, other)):
        if number := count @ dropped:
            lines.append(f"Dropped {number:.0f} of {count.sum():.0f} measured fish {reason}.")
    if model.unaged:
        sizes = count @ (counted & aged), count @ (counted & ~aged)
        lines.append(f"Used {sizes[0]:.0f} aged and {sizes[1]:.0f} unaged fish.")
    if not known and (number := count @ (counted & or_older(data).any(1))):
        lines.append(f"{number:.0f} fish have a read in the plus group, taken as that or more.")
    if model.variance in BY_LENGTH:
        young, old = sorted(reference_ages(model, data))
        lines.append(f"cv_young and cv_old are at ages {young:g} and {old:g}.")
    return lines


def in_words(model: Growth, fixed: Collection[str] = ()) -> list[str]:
    """Sentences that describe resolved options."""
    variance = f" and {model.variance} variance" * (model.variance != "constant")
    if model.variance in BY_LENGTH:
        variance = f" whose {model.variance[:2].upper()} is linear in mean length"
    birth = " from its length at birth" * model.from_birth
    lines = [f"Curve: {model.curve}{birth}, with {model.error} lengths{variance}."]
    if model.outliers:
        reads = model.ages == "classes" and model.read_cv != 0
        what = "a share of lengths and a share of reads are" if reads else "a share of lengths is"
        lines.append(f"Outliers: {what} spread evenly over the observed range.")
    if model.read_copied:
        lines.append("Copies: a later read repeats the first with probability read_copied.")
    if model.ages in SUMMARIES:
        return [*lines, f"Ages: each fish's {model.ages} read, taken as exact."]
    window = f" within {model.age_window:g} of the mean read" if model.age_window else ""
    integral = f", integrated by {model.integrate}" if model.integrate else ""
    lines.append(f"Ages: {model.ages}{integral}; true ages are {model.true_age}{window}.")
    if model.unaged:
        lines.append("Unaged fish are used, so the choice of fish to age may depend on length.")
    limits = [("from", model.min_length), ("up to", model.max_length)]
    if span := " ".join(f"{word} {length:g}" for word, length in limits if length):
        lines.append(f"Size limits: only lengths {span} are sampled.")
    if model.selectivity:
        l50, l95 = model.selectivity
        lines.append(f"Selectivity: logistic in length, 50% at {l50:g} and 95% at {l95:g}.")
    if model.matrix:
        return [*lines, "Reads: as the given matrix says.", *model.matrix.notes]
    if model.read_cv == 0:
        return [*lines, "Reads: taken as exact, since read_cv is 0."]
    source = {"estimate": "estimated", "pooled": "fixed at the pooled CV"}
    source = {} if "read_cv" in fixed else source
    parts = [
        f"{model.read_error}, with read_cv {source.get(str(model.read_cv), 'fixed')}",
        "the CV is linear in age" * model.read_cv_by_age,
        "each column has its own CV" * model.read_cv_by_column,
        "later columns may be biased against the first" * model.read_bias,
        f"a read of 0 counts as {model.read_offset}" * bool(model.read_offset),
    ]
    return [*lines, f"Reads: {'; '.join(filter(None, parts))}."]
