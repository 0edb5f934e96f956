"""`jaxgrowth fit`, `sample`, `compare` and `plan`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.console.flags import DESIGN, INFERENCE, OUTPUT, flag, heading, switch, with_flags
from jaxgrowth.console.study import Device, leave_gpus_alone, watching
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands import export_flags
from jaxgrowth.growth.commands.data_flags import Fish, Reading, data_from
from jaxgrowth.growth.commands.model_flags import Model, Priors, model_from, share_from

Auto = Annotated[bool, switch("--auto", "Apply the remedies of failed checks, and fit again.")]
Intervals = Annotated[str, typer.Option(metavar="NAME", help="wald, profile, bootstrap or robust.")]
Cluster = Annotated[
    str | None, flag("COL", "Robust errors that allow for like fish in a haul or trip.")
]
Replicates = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]

Check = Annotated[
    bool, switch("--check", "Print diagnostics, DIC, WAIC, LOO and the predictive p.")
]
Influence = Annotated[
    bool, switch("--influence", "Sample again without the most influential fish.")
]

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


@with_flags(Fish, Reading, Model, shared.Values, export_flags.Synthesis, shared.Output)
@heading(INFERENCE)
def run_fit(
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


@with_flags(Fish, Reading, Model, Priors, sampling.Sampling, shared.Values, shared.Output)
@heading(OUTPUT)
def run_sample(check: Check = False, influence: Influence = False, **flags: Any) -> None:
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


@with_flags(
    Fish, Reading, Model, Priors, sampling.Sampling, shared.Values, shared.Output, without=("save",)
)
@heading(INFERENCE)
def run_compare(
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


@with_flags(Reading, shared.Output, without=("save",))
@heading(DESIGN)
def run_plan(
    fish_cost: Annotated[float, flag("COST", "Of a fish that is aged, before any read.")],
    read_cost: Annotated[float, flag("COST", "Of one read of one fish.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A pilot sample, with one row a fish.")
    ] = None,
    target: Annotated[
        list[str] | None, flag("NAME=ERROR", "The RMSE wanted for linf or k, as k=10%. Repeatable.")
    ] = None,
    truth: Annotated[
        list[str] | None,
        flag(
            "NAME=VALUE",
            "In place of a pilot, or of its estimate: linf, k, t0, cv, read_cv, m, max_age, a50, "
            "width, sigma_r. Repeatable.",
        ),
    ] = None,
    fish: Annotated[
        str | None, flag("N[,N...]", "Fish to age. Default: 50,100,200,300,500.")
    ] = None,
    reads: Annotated[str | None, flag("N[,N...]", "Reads of each. Default: 1,2,3.")] = None,
    measured: Annotated[
        int | None, flag("N", "Also try choosing the fish by length bin, from this many.")
    ] = None,
    length_cost: Annotated[float | None, flag("COST", "Of a fish that is only measured.")] = None,
    length_bin: Annotated[float | None, flag("WIDTH", "Default: about linf / 25.")] = None,
    replicates: Annotated[
        int | None, flag("N", "Simulations of each design. Default: 200.")
    ] = None,
    seed: Annotated[int | None, flag("N", "Default: 0.")] = None,
    device: Device = None,
    **flags: Any,
) -> None:
    """Find how many fish and reads a target precision needs.

    Examples:
        jaxgrowth plan examples/otoliths.csv --fish-cost 10 --read-cost 3 --target k=10%
    """
    flags |= locals()
    if file is None and (given := [name for name in Reading.__annotations__ if flags.get(name)]):
        raise InputError(
            f"--{given[0].replace('_', '-')} describes a pilot file, and none is given."
        )
    plain = (
        "fish_cost",
        "read_cost",
        "length_cost",
        "measured",
        "length_bin",
        "replicates",
        "seed",
    )
    options: dict[str, Any] = {n: flags[n] for n in (*plain, "device") if flags[n] is not None}
    for name in ("target", "truth"):
        stated = shared.pairs(f"--{name}", flags[name])
        options[name] = {key: _number(name, text) for key, text in stated.items()}
    for name in ("fish", "reads"):
        if flags[name] is not None:
            options[name] = [_number(name, text) for text in flags[name].split(",")]
    shared.begin(flags)
    if device == "cpu":
        leave_gpus_alone()
    from jaxgrowth.growth.study.plan import plan

    pilot = data_from(flags) if file else None
    with watching(None) as progress:
        result = plan(pilot, progress=progress, **options)
    shared.finish(result, flags)


def _number(name: str, text: str) -> float:
    try:
        value = float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"--{name} takes numbers, and {text!r} is not one.") from None
    return int(value) if value.is_integer() else value


def add_to(app: typer.Typer) -> None:
    commands = {"fit": run_fit, "sample": run_sample, "compare": run_compare, "plan": run_plan}
    for name, command in commands.items():
        app.command(name)(command)
