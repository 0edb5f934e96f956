"""A paragraph of methods for the model that was fitted, and the works that it cites."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.growth.data.fish import usable
from jaxgrowth.life_history.results import tables

_WORKS = {
    "Chapman and Robson 1960": "Chapman, D.G. and Robson, D.S. 1960. The analysis of a catch "
    "curve. Biometrics 16:354-368.",
    "Cope and Punt 2007": "Cope, J.M. and Punt, A.E. 2007. Admitting ageing error when fitting "
    "growth curves: an example using the von Bertalanffy growth function with random effects. "
    "Can. J. Fish. Aquat. Sci. 64:205-218.",
    "Hamel and Cope 2022": "Hamel, O.S. and Cope, J.M. 2022. Development and considerations for "
    "application of a longevity-based prior for the natural mortality rate. Fish. Res. 256:106477.",
    "Hoenig et al. 1983": "Hoenig, J.M., Lawing, W.D. and Hoenig, N.A. 1983. Using mean age, mean "
    "length and median length data to estimate the total mortality rate. ICES CM 1983/D:23.",
}
_CURVES = {"von-bertalanffy": "von Bertalanffy", "seasonal": "seasonal von Bertalanffy"}


def paragraphs(fit: Any) -> str:
    """With a line for each paragraph."""
    if fit.data.indexed:
        first, last = fit._plan.limb.age[[0, -1]]
        return (
            f"Total mortality Z was estimated in jaxgrowth {__version__} as the slope of a "
            f"regression of the log of the index on age, from age {first:g} to {last:g}. Ages were "
            "taken to be read without error, and the interval uses Student's t."
        )
    text = " ".join([*_of_ages(fit), *_of_parts(fit), *_of_classical(fit)])
    return "\n".join([text, *(work for cited, work in _WORKS.items() if cited in text)])


def _of_ages(fit: Any) -> Iterator[str]:
    plan, count = fit._plan, fit.data.count
    aged = count @ usable(plan.data.fish)
    some = f", of which {aged:,.0f} were aged" * bool(0 < aged < count.sum())
    yield (
        f"Life-history parameters were estimated from {count.sum():,.0f} fish{some}, by maximum "
        f"likelihood in jaxgrowth {__version__}."
    )
    if not fit._bound[0].ages:
        return
    model = plan.growth
    if plan.exact:
        yield "Ages were taken to be read without error."
    else:
        source = "estimated" if "read_cv" not in fit._solution.fixed else "fixed"
        cv = fit.estimate.get("read_cv", 0)
        reads = f"were {model.read_error} about it, with a CV {source} at {cv:.3f}"
        yield (
            "Each fish's true age was treated as unknown and integrated out (Cope and Punt 2007). "
            f"Reads {'followed a given ageing-error matrix' if model.matrix else reads}."
        )
    if model.unaged:
        yield "Unaged fish were included, so that a choice of otoliths by length causes no bias."
    if model.selection:
        yield "The likelihood allowed for the known selection of fish by length."
    if fit.model.truncated_at:
        yield f"The likelihood was truncated at a read age of {fit.model.truncated_at}."
    if fit._unknown is not None:
        yield "Fish of an unknown group were a mixture over the groups, fitted by the EM algorithm."
    if model.outliers:
        yield "A share of the records was modelled as gross errors."
    if model.read_copied:
        yield "A later read was allowed to be a copy of the first."


def _of_parts(fit: Any) -> Iterator[str]:
    plan, has = fit._plan, fit._plan.parts.__contains__
    if has("growth"):
        model = plan.growth
        spread = "CV" if fit._bound[0].ages.lengths.relative else "SD"
        rule = {
            "constant": "constant",
            "power": "a power of age",
            "exponential": "exponential in age",
        }
        yield (
            f"Length at age followed a {_CURVES.get(model.curve, model.curve.capitalize())} curve, "
            f"with {model.error.removesuffix('-cv')} scatter whose {spread} was "
            f"{rule.get(model.variance, 'linear in mean length')}."
        )
    if fit.model.formula:
        yield (
            f"Parameters followed the formula {'; '.join(fit.model.formula)}, on the log scale if "
            "they are positive, and any random effects were integrated by adaptive quadrature."
        )
        if mixture := fit.data.fish._mixture:
            yield f"Fish of an unknown {mixture.column} were a mixture over its other values."
    if has("maturity_at_age") and "maturity_size" in fit.estimate:
        yield (
            "The logit of maturity was linear in true age and in the fish's standardised length "
            "at that age, and the ogive at age is its mean over lengths."
        )
    elif has("maturity_at_age"):
        yield "Maturity was logistic in age."
    if has("maturity_at_length"):
        yield "Maturity at length was fitted separately, by logistic regression."
    if "mature_ceiling" in fit.estimate:
        yield "Each ogive rose to a ceiling, which was estimated."
    if has("weight"):
        yield "Log weight was linear in log length. Mean weights carry the lognormal correction."
    if has("mortality"):
        yield (
            "Numbers at age fell at a constant total mortality Z, under logistic selectivity, with "
            "lognormal year classes integrated out by the Laplace approximation, so that the error "
            "of Z includes that of recruitment."
        )
        if fit.model.adjusted:
            yield (
                "The SD of year classes was corrected for their small number, as in restricted "
                "likelihood, and selectivity was held near the young ages by a weak penalty."
            )
        if not fit._limits and np.isfinite(fit.se["sigma_r"]):
            yield "The interval of Z uses Student's t, on the well-sampled age classes."
    if has("composition"):
        yield "The age composition is the mean of the fish's probabilities of each true age."
    if tables.longevity(fit):
        yield (
            "Natural mortality was taken as 5.4 over the oldest true age in the sample (Hamel and "
            "Cope 2022)."
        )
    if fit._robust:
        yield fit._robust.in_words().replace("robust", "robust (sandwich) estimates")


def _of_classical(fit: Any) -> Iterator[str]:
    classical, found = fit._classical, fit.classical
    width = fit.model.length_bin
    used = {
        "least squares for growth": classical.growth,
        "logistic regression for maturity": "a50" in found or "l50" in found,
        "least squares on logs for weight": "weight_b" in found,
        f"a forward age-length key with bins of {width:g}": classical.has("composition")
        and classical.keyed,
    }
    if "z" in found and fit.model.truncated_at:
        used[f"Poisson regression of the numbers on age, from age {classical.full_age}"] = True
    elif "z" in found:
        plus = ", allowing for the plus group" * bool(np.isfinite(classical.plus_group))
        ages = f"from age {classical.full_age}{plus}, corrected for bias (Hoenig et al. 1983)"
        used[f"the catch-curve estimator (Chapman and Robson 1960) {ages}"] = True
    if named := [name for name, was in used.items() if was]:
        first = ", with any first read taken as the true age" * classical.plan.aged
        yield f"For comparison, classical estimates were made{first}: {'; '.join(named)}."
