"""The flags that describe growth data and a growth model."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxgrowth.console.shared import names, pairs
from jaxgrowth.errors import InputError

if TYPE_CHECKING:
    from jaxgrowth.growth.model.options import Growth


def flag(metavar: str, text: str) -> Any:
    """An option whose help text states its own default."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


File = Annotated[Path, typer.Argument(metavar="FILE", help="A table with one row a fish.")]
Length = Annotated[str | None, flag("COL", "The length column. Guessed if obvious.")]
Age = Annotated[str | None, flag("COL[,COL...]", "The columns of reads. Guessed if obvious.")]
KnownAge = Annotated[str | None, flag("COL", "True ages, for the fish that have one.")]
Fraction = Annotated[str | None, flag("COL", "The part of a year from birthday to capture.")]
Curve = Annotated[
    str | None, flag("NAME", "von-bertalanffy (default), gompertz, logistic, richards, schnute.")
]
Error = Annotated[
    str | None,
    flag("NAME", "normal (default), normal-cv (default if latent), lognormal, log-skew-t."),
]
Variance = Annotated[str | None, flag("NAME", "constant (default), power, exponential.")]
Ages = Annotated[
    str | None,
    flag(
        "NAME",
        "first, mean, median, continuous, classes. Default: first for one column of reads; "
        "otherwise classes for whole numbers, else continuous.",
    ),
]
TrueAge = Annotated[
    str | None,
    flag(
        "NAME", "gamma (default), exponential, uniform, free (default with unaged fish or limits)."
    ),
]
AgeWindow = Annotated[
    float | None, flag("YEARS", "For uniform: the reach from the mean read. Default: 4.")
]
ReadError = Annotated[str | None, flag("NAME", "normal (default), lognormal.")]
ReadCv = Annotated[
    str | None, flag("CV", "A number, pooled, or estimate (default with repeated reads).")
]
Integrate = Annotated[str | None, flag("NAME", "For continuous: quadrature (default), laplace.")]
ReadCvByAge = Annotated[bool, typer.Option("--read-cv-by-age", help="Read CV is linear in age.")]
ReadCvByColumn = Annotated[
    bool, typer.Option("--read-cv-by-column", help="Each column of reads has its own CV.")
]
ReadBias = Annotated[
    bool, typer.Option("--read-bias", help="Later columns may be biased against the first.")
]
ReadOffset = Annotated[float | None, flag("AGE", "For continuous: use this for reads of 0.")]
Matrix = Annotated[
    Path | None,
    typer.Option("--ageing-error", metavar="FILE", help="For classes: an ageing-error matrix."),
]
Unaged = Annotated[str | None, flag("NAME", "drop (default) or use the fish that have no read.")]
UnagedLengths = Annotated[
    Path | None, flag("FILE", "A length-frequency table of fish that were not aged, to use too.")
]
MinLength = Annotated[float | None, flag("LENGTH", "No shorter fish could be in the sample.")]
MaxLength = Annotated[float | None, flag("LENGTH", "No longer fish could be in the sample.")]
Selectivity = Annotated[
    str | None, flag("L50,L95", "The lengths at which the gear catches 50% and 95% of fish.")
]
By = Annotated[str | None, flag("COL", "Fit a curve to each group in this column.")]
Share = Annotated[
    str | None, flag("NAME[,NAME...]", "With --by: parameters common to all groups, or none.")
]
ReferenceAges = Annotated[
    str | None, flag("AGE,AGE", "Report lengths l1 and l2 here. Default: youngest, oldest.")
]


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


def data_from(flags: Mapping[str, Any]) -> Any:
    """The fish, or the groups of them, that a command's arguments describe."""
    from jaxgrowth.growth.data.files import read_growth

    return read_growth(
        flags["file"],
        age=names(flags["age"]),
        where=pairs("--where", flags["where"]),
        **{name: flags[name] for name in ("length", "known_age", "fraction", "sheet")},
        **{name: flags.get(name) for name in ("unaged_lengths", "by", "reader")},
        fish_id=names(flags.get("fish_id")),
    )
