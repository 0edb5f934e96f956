"""A growth model in words."""

from jaxgrowth.growth.known import SUMMARIES
from jaxgrowth.growth.options import Growth


def in_words(model: Growth) -> list[str]:
    """Sentences that describe resolved options."""
    variance = f" and {model.variance} variance" * (model.variance != "constant")
    lines = [f"Curve: {model.curve}, with {model.error} lengths{variance}."]
    if model.ages in SUMMARIES:
        return [*lines, f"Ages: each fish's {model.ages} read, taken as exact."]
    window = f" within {model.age_window:g} of the mean read" if model.age_window else ""
    integral = f", integrated by {model.integrate}" if model.integrate else ""
    lines.append(f"Ages: {model.ages}{integral}; true ages are {model.true_age}{window}.")
    if model.matrix:
        return [*lines, "Reads: as the given matrix says.", *model.matrix.notes]
    if model.read_cv == 0:
        return [*lines, "Reads: taken as exact, since read_cv is 0."]
    source = {"estimate": "estimated", "pooled": "fixed at the pooled CV"}
    parts = [
        f"{model.read_error}, with read_cv {source.get(str(model.read_cv), 'fixed')}",
        "the CV is linear in age" * model.read_cv_by_age,
        "each column has its own CV" * model.read_cv_by_column,
        "later columns may be biased against the first" * model.read_bias,
        f"a read of 0 counts as {model.read_offset}" * bool(model.read_offset),
    ]
    return [*lines, f"Reads: {'; '.join(filter(None, parts))}."]
