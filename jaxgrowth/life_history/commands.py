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
from jaxgrowth.growth.commands import (
    Cluster,
    Replicates,
    Seed,
    data_flags,
    export_flags,
    model_flags,
)

_NOT_FOR_US = ("share", "true_age", "age_window")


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


@heading(MODEL)
class Parts:
    without: Annotated[
        str | None,
        flag(
            "PART[,PART...]",
            "Leave out growth, maturity_at_age, maturity_at_length, maturity_size, weight or "
            "mortality.",
        ),
    ] = None
    ogive: Annotated[
        str | None, flag("NAME", "logistic (default), or ceiling if some adults are not mature.")
    ] = None
    truncated_at: Annotated[
        int | None, flag("AGE", "Older fish were not recorded, and are not to count as none.")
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
    intervals: Annotated[
        str, flag("NAME", "wald, profile, bootstrap or robust (default with --auto).")
    ] = "wald"
    cluster: Cluster = None
    replicates: Replicates = 1000
    seed: Seed = 0


@heading(OUTPUT)
class Export:
    report: Annotated[
        Path | None, flag("FILE", "Write the report alone, as one HTML file to attach or send.")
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
    export_flags.Synthesis,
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
    export_flags.check(flags)
    values = shared.values_from(flags) | {n: flags[n] for n in ("auto", "intervals", "cluster")}
    shared.begin(flags)
    from jaxgrowth.life_history.data.files import read_life_history
    from jaxgrowth.life_history.data.specimens import LifeGroups
    from jaxgrowth.life_history.model.options import LifeHistory
    from jaxgrowth.results.calls import fit
    from jaxgrowth.results.intervals import check

    resampling = flags["replicates"], flags["seed"]
    check(flags["intervals"], *resampling, flags["cluster"])

    own = {name: flags[name] for name in Parts.__annotations__ if flags[name] is not None}
    own["without"] = [part.replace("-", "_") for part in shared.names(flags["without"]) or ()]
    # Exact ages are still classes here, and a formula may be for z, so growth is not to see those.
    growth = model_flags.model_from(flags | {"ages": None, "formula": None})
    own |= {
        "ages": flags["ages"],
        "formula": flags["formula"],
        "unaged": flags["unaged"] or growth.unaged,
    }
    model = LifeHistory(**vars(growth) | own)
    columns = {name: flags[name] for name in (*Columns.__annotations__, "units")}
    fish = data_flags.data_from(flags, functools.partial(read_life_history, **columns))
    groups, by = (fish.groups, fish.by) if isinstance(fish, LifeGroups) else ({"": fish}, "")
    export_flags.check_sexes(flags, {label: each.fish for label, each in groups.items()}, by)
    if model.formula:
        shared.tell(model_flags.SLOW)
    if flags["intervals"] == "bootstrap":
        shared.tell(
            f"The bootstrap fits {flags['replicates']} simulated samples, which can take minutes. "
            "--replicates sets their number."
        )
    export_flags.finish(fit(model, fish, _resampling=resampling, **values), flags)
