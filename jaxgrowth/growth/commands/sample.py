"""`jaxgrowth sample`."""

from typing import Annotated, Any

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.console.flags import OUTPUT, heading, switch, with_flags
from jaxgrowth.growth.commands.data_flags import Fish, Reading, data_from
from jaxgrowth.growth.commands.model_flags import Model, Priors, model_from, share_from

Check = Annotated[
    bool, switch("--check", "Print diagnostics, DIC, WAIC, LOO and the predictive p.")
]
Influence = Annotated[
    bool, switch("--influence", "Sample again without the most influential fish.")
]


@with_flags(Fish, Reading, Model, Priors, sampling.Sampling, shared.Values, shared.Output)
@heading(OUTPUT)
def run(check: Check = False, influence: Influence = False, **flags: Any) -> None:
    """Sample the posterior of a growth model by MCMC.

    Examples:
        jaxgrowth sample examples/otoliths.csv
        jaxgrowth sample examples/otoliths.csv --prior "linf=uniform(300,1200)" --check
        jaxgrowth sample examples/otoliths.csv --ess 2000 --out posterior
    """
    options: dict[str, Any] = sampling.options_from(flags) | {"share": share_from(flags)}
    shared.begin(flags)
    model, fish = model_from(flags), data_from(flags)
    from jaxgrowth.results.sampling import sample

    with sampling.progress("Draws a chain") as progress:
        posterior = sample(model, fish, **options, progress=progress)
    shown = ("diagnostics", "criteria", "predictive") * check + ("influence",) * influence
    posterior = posterior._showing(shown)
    shared.finish(posterior, flags)
