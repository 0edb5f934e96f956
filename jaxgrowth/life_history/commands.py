"""`jaxgrowth life-history`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import (
    DATA,
    INFERENCE,
    MODEL,
    OUTPUT,
    flag,
    heading,
    switch,
    with_flags,
)
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands import data_flags, model_flags
from jaxgrowth.growth.commands.fit import Cluster

_NOT_FOR_US = ("share", "true_age", "age_window", "formula")


@heading(DATA)
class Columns:
    """Each is an argument of `read_life_history`."""

    weight: Annotated[
        str | None, flag("COL", "The weight column, or none. Guessed if obvious.")
    ] = None
    mature: Annotated[
        str | None, flag("COL", "The maturity column, or none. Guessed if obvious.")
    ] = None
    mature_from: Annotated[
        str | None, flag("STAGE", "The first mature stage, or all the mature codes as A,B,C.")
    ] = None
    units: Annotated[
        str | None, flag("mm,g", "Of length and weight, for Stock Synthesis, if the file has none.")
    ] = None


@heading(MODEL)
class Parts:
    without: Annotated[
        str | None,
        flag(
            "PART[,PART...]",
            "Leave out growth, maturity_at_age, maturity_at_length, weight or mortality.",
        ),
    ] = None
    full_age: Annotated[
        int | None, flag("AGE", "The classical catch curve starts here. Default: the commonest.")
    ] = None
    length_bin: Annotated[
        float | None, flag("WIDTH", "Of the classical age-length key's bins. Default: 1.")
    ] = None


@heading(INFERENCE)
class Estimation:
    auto: Annotated[
        bool, switch("--auto/--no-auto", "Apply the remedies of failed checks, and fit again.")
    ] = True
    intervals: Annotated[str, flag("NAME", "wald, profile or robust (default with --auto).")] = (
        "wald"
    )
    cluster: Cluster = None


@heading(OUTPUT)
class Export:
    report: Annotated[
        Path | None, flag("FILE", "Write the report alone, as one HTML file to attach or send.")
    ] = None
    stock_synthesis: Annotated[
        bool, switch("--stock-synthesis", "Print only the lines for SS3's control and data files.")
    ] = False
    max_age: Annotated[
        int | None, flag("AGE", "The oldest age in those lines: the SS3 model's Nages.")
    ] = None


def add_to(app: typer.Typer) -> None:
    app.command("life-history")(run)


@with_flags(
    data_flags.Fish,
    data_flags.Reading,
    Columns,
    model_flags.Model,
    Parts,
    Estimation,
    shared.Values,
    Export,
    shared.Output,
    without=_NOT_FOR_US,
)
def run(**flags: Any) -> None:
    """Fit growth, maturity, weight, mortality and age composition, as far as the columns allow.

    Examples:
        jaxgrowth life-history examples/life_history.csv
        jaxgrowth life-history examples/life_history.csv --by sex --report life.html
        jaxgrowth life-history examples/life_history.csv --where sex=F --stock-synthesis
    """
    lines_only = flags["stock_synthesis"]
    if lines_only and flags["json"]:
        raise InputError("--stock-synthesis goes without --json. --out writes both.")
    if flags["max_age"] is not None and not lines_only:
        raise InputError("--max-age needs --stock-synthesis.")
    values = shared.values_from(flags) | {name: flags[name] for name in Estimation.__annotations__}
    shared.begin(flags)
    from jaxgrowth.life_history.data.files import read_life_history
    from jaxgrowth.life_history.model.options import LifeHistory
    from jaxgrowth.results.calls import fit

    own = {name: flags[name] for name in Parts.__annotations__ if flags[name] is not None}
    own["without"] = [part.replace("-", "_") for part in shared.names(flags["without"]) or ()]
    # Ages that are taken as exact are still classes here, so growth is not to refuse their company.
    growth = model_flags.model_from(flags | {"ages": None})
    own |= {"ages": flags["ages"], "unaged": flags["unaged"] or growth.unaged}
    model = LifeHistory(**vars(growth) | own)
    columns = {name: flags[name] for name in Columns.__annotations__}
    fish = data_flags.data_from(flags, functools.partial(read_life_history, **columns))
    result = fit(model, fish, **values)
    lines = result.stock_synthesis(flags["max_age"]) if lines_only and result.ok else None
    shared.finish(result, flags, instead=lines)
