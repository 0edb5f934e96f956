"""The flags that describe a growth model."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxgrowth.console import shared
from jaxgrowth.console.flags import DESIGN, MODEL, flag, heading, switch
from jaxgrowth.console.shared import names
from jaxgrowth.errors import InputError

if TYPE_CHECKING:
    from jaxgrowth.growth.model.options import Growth

SLOW = "A formula with free ages can take some minutes to fit, and longer with a random effect."


@heading(MODEL)
class Model:
    """Each is a field of `Growth`, but for `share`."""

    share: Annotated[
        str | None, flag("NAME[,NAME...]", "With --by: parameters common to all groups, or none.")
    ] = None
    curve: Annotated[
        str | None,
        flag("NAME", "von-bertalanffy (default), gompertz, logistic, richards, schnute, seasonal."),
    ] = None
    formula: Annotated[
        list[str] | None,
        flag(
            "TEXT",
            "Covariates and random effects, such as 'k ~ temperature + sex' or "
            "'linf + k ~ (1 | fish)'. Repeatable.",
        ),
    ] = None
    error: Annotated[
        str | None,
        flag("NAME", "normal (default), normal-cv (default if latent), lognormal, log-skew-t."),
    ] = None
    variance: Annotated[
        str | None,
        flag("NAME", "constant (default), power, exponential, cv-by-length, sd-by-length."),
    ] = None
    outliers: Annotated[
        bool, switch("--outliers", "A share of lengths and reads are gross errors.")
    ] = False
    ages: Annotated[
        str | None,
        flag(
            "NAME",
            "first, mean, median, continuous, classes. Default: first for one column of reads; "
            "otherwise classes for whole numbers, else continuous.",
        ),
    ] = None
    true_age: Annotated[
        str | None,
        flag(
            "NAME",
            "gamma (default), exponential, uniform, free (default with unaged fish or limits).",
        ),
    ] = None
    age_window: Annotated[
        float | None, flag("YEARS", "For uniform: the reach from the mean read. Default: 4.")
    ] = None
    read_error: Annotated[str | None, flag("NAME", "normal (default), lognormal.")] = None
    read_cv: Annotated[
        str | None, flag("CV", "A number, pooled, or estimate (default with repeated reads).")
    ] = None
    read_cv_by_age: Annotated[bool, switch("--read-cv-by-age", "Read CV is linear in age.")] = False
    read_cv_by_column: Annotated[
        bool, switch("--read-cv-by-column", "Each column of reads has its own CV.")
    ] = False
    read_bias: Annotated[
        bool, switch("--read-bias", "Later columns may be biased against the first.")
    ] = False
    read_copied: Annotated[
        bool, switch("--read-copied", "A later read may be a copy of the first.")
    ] = False
    read_offset: Annotated[
        float | None, flag("AGE", "For continuous: use this for reads of 0.")
    ] = None
    matrix: Annotated[
        Path | None,
        flag(
            "FILE",
            "For classes: a matrix, a saved reader fit, or a table of repeated reads.",
            "--ageing-error",
        ),
    ] = None
    integrate: Annotated[
        str | None, flag("NAME", "For continuous: quadrature (default), laplace.")
    ] = None
    unaged: Annotated[
        str | None, flag("NAME", "drop (default) or use the fish that have no read.", under=DESIGN)
    ] = None
    min_length: Annotated[
        float | None, flag("LENGTH", "No shorter fish could be in the sample.", under=DESIGN)
    ] = None
    max_length: Annotated[
        float | None, flag("LENGTH", "No longer fish could be in the sample.", under=DESIGN)
    ] = None
    selectivity: Annotated[
        str | None,
        flag("L50,L95", "The lengths at which the gear catches 50% and 95% of fish.", under=DESIGN),
    ] = None
    reference_ages: Annotated[
        str | None,
        flag("AGE,AGE", "The ages of l1, l2, cv_young and cv_old. Default: youngest, oldest."),
    ] = None


@heading(MODEL)
class Priors:
    prior: Annotated[
        list[str] | None,
        flag(
            "NAME=PRIOR",
            "Such as 'linf=uniform(300,1200)', or a set: hatch-jiao, lopez-quintero, "
            "lopez-quintero-flat. Repeatable.",
        ),
    ] = None


def model_from(flags: Mapping[str, Any]) -> "Growth":
    """The model that a command's arguments describe, by the names of `Growth`'s fields."""
    from jaxgrowth.growth.model.options import Growth

    fields = (field.name for field in dataclasses.fields(Growth))
    options = {name: flags[name] for name in fields if flags.get(name) is not None}
    if options.get("read_cv", "pooled") not in ("pooled", "estimate"):
        try:
            options["read_cv"] = float(options["read_cv"])
        except ValueError:
            raise InputError(
                f"--read-cv takes a number, pooled or estimate, not {options['read_cv']!r}."
            ) from None
    for name in options.keys() & {"selectivity", "reference_ages"}:
        options[name] = _two_numbers(f"--{name.replace('_', '-')}", options[name])
    if flags.get("unaged_lengths") and options.setdefault("unaged", "use") == "drop":
        raise InputError("--unaged drop would ignore --unaged-lengths. Drop one of them.")
    if options.get("formula") and options.get("true_age") == "free":
        shared.tell(SLOW)
    return Growth(**options)


def _two_numbers(name: str, text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{name} takes two numbers with a comma between, not {text!r}.") from None
    return first, second


def share_from(flags: Mapping[str, Any]) -> list[str] | None:
    """The parameters to share; None for the command's default."""
    return [] if flags["share"] == "none" else names(flags["share"])
