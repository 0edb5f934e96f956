"""The flags that say how to read a table of fish. Each is an argument of `read_growth`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import DATA, flag, heading


@heading(DATA)
class Reading:
    """For every table of fish, a plan's pilot included."""

    length: Annotated[str | None, flag("COL", "The length column. Guessed if obvious.")] = None
    age: Annotated[
        str | None, flag("COL[,COL...]", "The columns of reads. Guessed if obvious.")
    ] = None
    length_unit: Annotated[
        str | None, flag("COL", "Each row's unit of length, or none. Guessed if obvious.")
    ] = None
    age_unit: Annotated[
        str | None, flag("UNIT", "The ages are in months, weeks or days. Results are in years.")
    ] = None
    count: shared.Count = None
    missing: shared.Missing = None
    plus_group: shared.PlusGroup = None
    date: Annotated[str | None, flag("COL", "Capture dates or months, to add to the ages.")] = None
    birthday: Annotated[str | None, flag("MM-DD", "With --date. Default: 01-01.")] = None
    fish_id: shared.FishId = None
    reader: shared.Reader = None
    where: shared.Where = None
    sheet: shared.SheetName = None


@heading(DATA)
class Fish:
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with one row a fish.")]
    known_age: Annotated[str | None, flag("COL", "True ages, for the fish that have one.")] = None
    fraction: Annotated[str | None, flag("COL", "The part of a year from birthday to capture.")] = (
        None
    )
    by: Annotated[str | None, flag("COL", "Fit each group in this column.")] = None
    unknown_group: Annotated[
        str | None,
        flag("VALUE[,VALUE...]", "These fish are of another group of --by or of a factor."),
    ] = None
    unknown_shares: Annotated[
        str | None, flag("A=X,B=Y", "Their odds of being in each group. Default: equal.")
    ] = None
    unaged_lengths: Annotated[
        Path | None,
        flag("FILE", "A length-frequency table of fish that were not aged, to use too."),
    ] = None


def data_from(flags: Mapping[str, Any], read: Any = None) -> Any:
    """The fish, or the groups of them, that a command's arguments describe.

    `read` stands in for `read_growth`.
    """
    from jaxgrowth.growth.data.files import read_growth

    given = {name: flags.get(name) for group in (Reading, Fish) for name in group.__annotations__}
    given |= {name: shared.names(given[name]) for name in ("age", "fish_id")}
    shares = shared.names(given["unknown_shares"])
    given["unknown_shares"] = shared.pairs("--unknown-shares", shares)
    return (read or read_growth)(given.pop("file"), **given)
