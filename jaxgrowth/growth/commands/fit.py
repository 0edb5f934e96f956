"""`jaxgrowth fit`."""

from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import INFERENCE, heading, switch, with_flags
from jaxgrowth.growth.commands import export_flags
from jaxgrowth.growth.commands.data_flags import Fish, Reading, data_from
from jaxgrowth.growth.commands.model_flags import Model, model_from, share_from

Auto = Annotated[bool, switch("--auto", "Apply the remedies of failed checks, and fit again.")]
Intervals = Annotated[str, typer.Option(metavar="NAME", help="wald, profile, bootstrap or robust.")]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="COL", help="Robust errors that allow for like fish in a haul or trip."),
]
Replicates = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]


@with_flags(Fish, Reading, Model, shared.Values, export_flags.Synthesis, shared.Output)
@heading(INFERENCE)
def run(
    auto: Auto = False,
    intervals: Intervals = "wald",
    cluster: Cluster = None,
    replicates: Replicates = 1000,
    seed: Seed = 0,
    **flags: Any,
) -> None:
    """Fit a growth curve by maximum likelihood, and check its assumptions.

    FILE needs a column of lengths and one or more of ages. With several reads a fish, ageing error
    is estimated too. A check that fails names the flag that puts it right.

    Examples:
        jaxgrowth fit examples/otoliths.csv
        jaxgrowth fit examples/otoliths.csv --auto --out runs/fit
        jaxgrowth fit examples/otoliths.csv --by sex
    """
    export_flags.check(flags)
    values = shared.values_from(flags)
    shared.begin(flags)
    from jaxgrowth.results.calls import fit
    from jaxgrowth.results.intervals import check

    intervals = check(intervals, replicates, seed, cluster)
    model, fish = model_from(flags), export_flags.prepared(data_from(flags), flags)
    values |= {"share": share_from(flags), "auto": auto, "_resampling": (replicates, seed)}
    export_flags.finish(fit(model, fish, intervals=intervals, cluster=cluster, **values), flags)
