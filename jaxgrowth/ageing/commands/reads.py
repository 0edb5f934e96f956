"""`jaxgrowth ageing agreement` and `readers`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import DATA, MODEL, flag, heading, with_flags
from jaxgrowth.errors import InputError


@heading(DATA)
class Reading:
    """How to read a table of reads. Each is an argument of `agreement` and `read_ages`."""

    age: Annotated[
        str | None, flag("COL,COL[,...]", "The columns of reads. Guessed when obvious.")
    ] = None
    fish_id: shared.FishId = None
    reader: shared.Reader = None
    count: shared.Count = None
    missing: shared.Missing = None
    plus_group: shared.PlusGroup = None
    where: shared.Where = None
    sheet: shared.SheetName = None


def _reading(flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: flags[name] for name in Reading.__annotations__}
    return given | {name: shared.names(given[name]) for name in ("age", "fish_id")}


@with_flags(Reading, shared.Output, without=("save",))
def agreement(
    file: Annotated[
        Path, typer.Argument(help="A table with one row a fish, or an AgeingError .dat file.")
    ],
    **flags: Any,
) -> None:
    """Precision, and tests of bias, between repeated reads.

    Examples:
      jaxgrowth ageing agreement examples/otoliths.csv --out agreement
    """
    shared.claim(flags)
    from jaxgrowth.ageing.results.agreement import agreement

    shared.finish(agreement(file, **_reading(flags)), flags)


@with_flags(Reading, shared.Values, shared.Output)
@heading(MODEL)
def readers(
    file: Annotated[
        Path, typer.Argument(help="A table with one column a reader, or an AgeingError .dat file.")
    ],
    known_age: Annotated[
        str | None, flag("COL", "A column of known ages; it may have gaps.", under=DATA)
    ] = None,
    spec: Annotated[Path | None, flag("F.spc", "An AgeingError specification file.")] = None,
    bias: Annotated[
        str | None,
        flag(
            "OPTION[,...]",
            "none, linear or curved: one, or one for each reader. Default: the best by AIC.",
        ),
    ] = None,
    sd: Annotated[
        str | None,
        flag(
            "OPTION[,...]",
            "constant-cv, linear-sd, linear-cv, curved-sd, curved-cv, spline, piecewise or "
            "exact; in a list, -1 copies reader 1. Default: the best by AIC.",
        ),
    ] = None,
    unbiased: Annotated[
        str | None,
        flag("COL", "The reader taken as unbiased. Default: the first."),
    ] = None,
    knots: Annotated[str | None, flag("AGE,AGE[,...]", "For spline and piecewise.")] = None,
    max_age: Annotated[
        int | None, flag("AGE", "The oldest true age. Default: oldest read.")
    ] = None,
    **flags: Any,
) -> None:
    """Estimate each reader's bias and imprecision (Punt et al. 2008).

    Examples:
      jaxgrowth ageing readers examples/otoliths.csv --save readers.jg
      jaxgrowth ageing readers examples/otoliths.csv --bias none --sd constant-cv
    """
    if spec and (bias or sd or unbiased or knots):
        raise InputError("--spec sets every option: drop --bias, --sd, --unbiased and --knots.")
    values = shared.values_from(flags)
    shared.begin(flags)
    from jaxgrowth.ageing.data.files import read_ages
    from jaxgrowth.ageing.model.options import Readers
    from jaxgrowth.results.calls import fit

    options = {"bias": _choice(bias), "sd": _choice(sd), "knots": shared.names(knots) or ()}
    model = Readers.read(spec) if spec else Readers(**options, unbiased=unbiased)
    data = read_ages(file, known_age=known_age, max_age=max_age, **_reading(flags))
    shared.finish(fit(model, data, **values), flags)


def _choice(text: str | None) -> Any:
    return shared.names(text) if text and "," in text else text
