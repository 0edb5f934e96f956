"""The flags that say how to read a table of fish. Each is an argument of `read_growth`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import flag


class Reading:
    """For every table of fish, a plan's pilot included."""

    length: Annotated[str | None, flag("COL", "The length column. Guessed if obvious.")] = None
    age: Annotated[
        str | None, flag("COL[,COL...]", "The columns of reads. Guessed if obvious.")
    ] = None
    where: shared.Where = None
    sheet: shared.SheetName = None


class Fish:
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with one row a fish.")]
    known_age: Annotated[str | None, flag("COL", "True ages, for the fish that have one.")] = None
    fraction: Annotated[str | None, flag("COL", "The part of a year from birthday to capture.")] = (
        None
    )
    fish_id: shared.FishId = None
    reader: shared.Reader = None
    by: Annotated[str | None, flag("COL", "Fit a curve to each group in this column.")] = None
    unaged_lengths: Annotated[
        Path | None,
        flag("FILE", "A length-frequency table of fish that were not aged, to use too."),
    ] = None


def data_from(flags: Mapping[str, Any]) -> Any:
    """The fish, or the groups of them, that a command's arguments describe."""
    from jaxgrowth.growth.data.files import read_growth

    given = {name: flags.get(name) for group in (Reading, Fish) for name in group.__annotations__}
    given |= {name: shared.names(given[name]) for name in ("age", "fish_id")}
    given["where"] = shared.pairs("--where", given["where"])
    return read_growth(given.pop("file"), **given)
