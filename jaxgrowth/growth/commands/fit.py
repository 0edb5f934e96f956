"""`jaxgrowth fit`."""

from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import with_flags
from jaxgrowth.growth.commands.data_flags import Fish, Reading, data_from
from jaxgrowth.growth.commands.model_flags import Model, model_from, share_from

Intervals = Annotated[str, typer.Option(metavar="NAME", help="wald, profile or bootstrap.")]
Replicates = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]


@with_flags(Fish, Reading, Model, shared.Values, shared.Output)
def run(
    intervals: Intervals = "wald", replicates: Replicates = 1000, seed: Seed = 0, **flags: Any
) -> None:
    """Fit a growth curve by maximum likelihood."""
    values = shared.values_from(flags)
    shared.begin(flags)
    from jaxgrowth.results.calls import fit
    from jaxgrowth.results.intervals import check

    check(intervals, replicates, seed)
    model, fish = model_from(flags), data_from(flags)
    result = fit(model, fish, share=share_from(flags), **values)
    if intervals != "wald":
        result = result._with_intervals(intervals, replicates, seed)
    shared.finish(result, flags)
