"""The flags that set priors and steer the sampler."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from jaxgrowth.console import shared
from jaxgrowth.console.flags import MCMC, flag, heading


@heading(MCMC)
class Sampling:
    chains: Annotated[int | None, flag("N", "Default: 4.")] = None
    draws: Annotated[int | None, flag("N", "The least for each chain. Default: 1000.")] = None
    most_draws: Annotated[int | None, flag("N", "The most. Default: 16 times --draws.")] = None
    ess: Annotated[float | None, flag("N", "Go on until every ESS is this. Default: 400.")] = None
    sampler: Annotated[str | None, flag("NAME", "auto (default), independence, hmc, nuts.")] = None
    warmup: Annotated[int | None, flag("N", "For hmc and nuts. Default: 300 draws.")] = None
    target_accept: Annotated[float | None, flag("P", "For hmc and nuts. Default: 0.85.")] = None
    seed: Annotated[int | None, flag("N", "Default: 0.")] = None


def options_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `sample` that a command's arguments give."""
    options = {n: flags[n] for n in Sampling.__annotations__ if flags.get(n) is not None}
    options |= shared.values_from(flags)
    if given := flags["prior"]:
        sets = [item for item in given if "=" not in item and "(" not in item]
        options["priors"] = [*sets, shared.pairs("--prior", [i for i in given if i not in sets])]
    return options


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[str, int, int], None]]:
    """A bar for the library's `progress` argument."""
    with shared.progress_bar(label) as move:
        yield lambda stage, done, wanted: move(0 if stage == "warm-up" else done, wanted)
