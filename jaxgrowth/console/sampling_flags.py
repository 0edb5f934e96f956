"""The flags that set priors and steer the sampler."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from jaxgrowth.console import shared
from jaxgrowth.growth.commands import fit
from jaxgrowth.growth.commands.flags import flag, share_from

_SETTINGS = {
    "chains": Annotated[int | None, flag("N", "Default: 4.")],
    "draws": Annotated[int | None, flag("N", "The least for each chain. Default: 1000.")],
    "most_draws": Annotated[int | None, flag("N", "The most. Default: 16 times --draws.")],
    "ess": Annotated[float | None, flag("N", "Go on until every ESS is this. Default: 400.")],
    "sampler": Annotated[str | None, flag("NAME", "auto (default), independence, hmc, nuts.")],
    "warmup": Annotated[int | None, flag("N", "For NUTS: draws to adapt on. Default: 300.")],
    "target_accept": Annotated[float | None, flag("P", "For NUTS. Default: 0.85.")],
    "seed": Annotated[int | None, flag("N", "Default: 0.")],
}
_PRIOR = Annotated[
    list[str] | None,
    flag(
        "NAME=PRIOR",
        "Such as 'linf=uniform(300,1200)', or a set: hatch-jiao, lopez-quintero, "
        "lopez-quintero-flat. Repeatable.",
    ),
]


def with_fit_and_sampling_flags(without: tuple[str, ...] = ()) -> Callable[[Any], Any]:
    """Give a command the flags of `fit` and of the sampler, which reach it as `**flags`."""
    kind = inspect.Parameter.KEYWORD_ONLY
    sampling = [
        inspect.Parameter(name, kind, default=None, annotation=annotation)
        for name, annotation in {"prior": _PRIOR, **_SETTINGS}.items()
    ]
    own_to_fit = ("intervals", "replicates", "seed")
    inherited = [p for n, p in inspect.signature(fit.run).parameters.items() if n not in own_to_fit]

    def give(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        every = [
            p.replace(kind=kind) for p in (*inherited, *sampling, *own) if p.name not in without
        ]
        command.__signature__ = inspect.Signature(every)
        command.__annotations__ = {p.name: p.annotation for p in every}
        return command

    return give


def options_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `sample` that a command's arguments give."""
    options = {name: flags[name] for name in _SETTINGS if flags.get(name) is not None}
    options |= {name: shared.pairs(f"--{name}", flags[name]) for name in ("fix", "start")}
    options["share"] = share_from(flags)
    if given := flags["prior"]:
        sets = [item for item in given if "=" not in item and "(" not in item]
        options["priors"] = [*sets, shared.pairs("--prior", [i for i in given if i not in sets])]
    return options


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[str, int, int], None]]:
    """A bar for the library's `progress` argument. It appears once the input has been accepted."""
    with contextlib.ExitStack() as stack:
        bars: list[Callable[[int, int], None]] = []

        def move(stage: str, done: int, wanted: int) -> None:
            if not bars:
                bars.append(stack.enter_context(shared.progress_bar(label)))
            bars[0](0 if stage == "warm-up" else done, wanted)

        yield move
