"""`jaxgrowth compare`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands import flags as growth

Method = Annotated[str, typer.Option(metavar="NAME", help="ml ranks by AIC, and mcmc by LOO.")]
AgeMethods = Annotated[
    bool,
    typer.Option("--age-methods", help="Tabulate Cope & Punt's five methods, and classes."),
]
Conditional = Annotated[
    bool,
    typer.Option("--conditional", help="For mcmc: add Hatch & Jiao's p-value and DIC, unranked."),
]

_LISTS = ("curve", "error", "variance", "ages", "true_age", "read_error")


@sampling.with_fit_and_sampling_flags(without=("save",))
def run(
    method: Method = "ml",
    age_methods: AgeMethods = False,
    conditional: Conditional = False,
    **flags: Any,
) -> None:
    """Rank growth models, or set them side by side.

    Give lists, such as --curve gompertz,logistic, to any of --curve, --error, --variance, --ages,
    --true-age and --read-error: every combination is fitted. With no list, the five curves are.
    With --by, test which of one curve's parameters the groups share.
    """
    options = sampling.options_from(flags)
    shared.begin(flags["out"], flags["overwrite"])
    models, fish = _models(flags, age_methods), growth.data_from(flags)
    from jaxgrowth.results.comparison import compare

    with sampling.progress("Models") as progress:
        options |= {"method": method, "conditional": conditional, "progress": progress}
        comparison = compare(models, fish, **options)
    shared.finish(comparison, flags["json"], flags["out"], flags["overwrite"])


def _models(flags: Mapping[str, Any], age_methods: bool) -> Any:
    from jaxgrowth.growth.model import candidates
    from jaxgrowth.growth.model.curves import CURVES

    choices = {
        name: shared.names(flags[name]) or [] for name in _LISTS if "," in (flags[name] or "")
    }
    if flags["by"]:
        if choices or age_methods:
            raise InputError("--by compares groups under one model. Drop it, or the other models.")
        return growth.model_from(flags)
    if age_methods:
        if choices:
            raise InputError("--age-methods chooses the models itself. Drop it, or the lists.")
        return candidates.age_methods(growth.model_from(flags))
    if not choices and flags["curve"]:
        raise InputError(
            "That is one model. Give a list, such as --curve von-bertalanffy,gompertz."
        )
    return candidates.combinations(choices or {"curve": list(CURVES)}, flags, growth.model_from)
