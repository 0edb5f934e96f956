"""`jaxgrowth compare`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.console.flags import INFERENCE, heading, switch, with_flags
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands.data_flags import Fish, Reading, data_from
from jaxgrowth.growth.commands.model_flags import Model, Priors, model_from, share_from

Method = Annotated[str, typer.Option(metavar="NAME", help="ml ranks by AIC, and mcmc by LOO.")]
AgeMethods = Annotated[
    bool,
    switch("--age-methods", "Tabulate Cope & Punt's five methods, and classes."),
]
Conditional = Annotated[
    bool,
    switch("--conditional", "For mcmc: add Hatch & Jiao's p-value and DIC, unranked."),
]

_LISTS = ("curve", "error", "variance", "ages", "true_age", "read_error")


@with_flags(
    Fish, Reading, Model, Priors, sampling.Sampling, shared.Values, shared.Output, without=("save",)
)
@heading(INFERENCE)
def run(
    method: Method = "ml",
    age_methods: AgeMethods = False,
    conditional: Conditional = False,
    **flags: Any,
) -> None:
    """Rank growth models, or set them side by side.

    Give lists, such as --curve gompertz,logistic, to any of --curve, --error, --variance, --ages,
    --true-age and --read-error: every combination is fitted. With no list, the five curves are.
    With --by, test which of one curve's parameters the groups share. With --formula and no list,
    each of its terms is left out in turn.

    Examples:
        jaxgrowth compare examples/otoliths.csv --ages mean
        jaxgrowth compare examples/otoliths.csv --ages mean --by sex
        jaxgrowth compare examples/otoliths.csv --age-methods
    """
    options: dict[str, Any] = sampling.options_from(flags) | {"share": share_from(flags)}
    shared.begin(flags)
    models, fish = _models(flags, age_methods), data_from(flags)
    from jaxgrowth.results.candidates import compare

    if isinstance(models, dict) and "full" in models:  # so that all drop the fish with gaps
        fish = models["full"]._with_columns(fish)

    with sampling.progress("Models") as progress:
        options |= {"method": method, "conditional": conditional, "progress": progress}
        comparison = compare(models, fish, **options)
    shared.finish(comparison, flags)


def _models(flags: Mapping[str, Any], age_methods: bool) -> Any:
    from jaxgrowth.growth.model import candidates
    from jaxgrowth.growth.model.curves import CURVES

    choices = {
        name: shared.names(flags[name]) or [] for name in _LISTS if "," in (flags[name] or "")
    }
    if flags["by"]:
        if choices or age_methods:
            raise InputError("--by compares groups under one model. Drop it, or the other models.")
        return model_from(flags)
    if age_methods:
        if choices:
            raise InputError("--age-methods chooses the models itself. Drop it, or the lists.")
        return candidates.age_methods(model_from(flags))
    if not choices and (full := flags["formula"] and model_from(flags)) and full.formula:
        return candidates.simpler_formulas(full)
    if not choices and flags["curve"]:
        raise InputError(
            "That is one model. Give a list, such as --curve von-bertalanffy,gompertz."
        )
    return candidates.combinations(choices or {"curve": list(CURVES)}, flags, model_from)
