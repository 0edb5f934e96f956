"""`jaxgrowth sample`."""

from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.growth.commands import flags as growth

Check = Annotated[
    bool, typer.Option("--check", help="Print diagnostics, DIC, WAIC, LOO and the predictive p.")
]
Influence = Annotated[
    bool, typer.Option("--influence", help="Sample again without the most influential fish.")
]


@sampling.with_fit_and_sampling_flags()
def run(check: Check = False, influence: Influence = False, **flags: Any) -> None:
    """Sample the posterior of a growth model by MCMC."""
    options = sampling.options_from(flags)
    shared.begin(flags["out"], flags["overwrite"], flags["save"])
    model, fish = growth.model_from(flags), growth.data_from(flags)
    from jaxgrowth.results.sampling import sample

    with sampling.progress("Draws a chain") as progress:
        posterior = sample(model, fish, **options, progress=progress)
    shown = ("diagnostics", "criteria", "predictive") * check + ("influence",) * influence
    posterior = posterior._showing(shown)
    shared.finish(posterior, flags["json"], flags["out"], flags["overwrite"], flags["save"])
