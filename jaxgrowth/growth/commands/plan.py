"""`jaxgrowth plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.devices import Device, leave_gpus_alone
from jaxgrowth.console.flags import DESIGN, flag, heading, with_flags
from jaxgrowth.console.study import watching
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands.data_flags import Reading, data_from


@with_flags(Reading, shared.Output, without=("save",))
@heading(DESIGN)
def run(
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
