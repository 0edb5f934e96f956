"""Von Bertalanffy growth with known ages, 500 fish, with standard errors, against TMB and nls."""

import functools

import jaxgrowth as jg
from benchmarks import growth
from benchmarks.harness import Row, against


def run(quick: bool) -> list[Row]:
    result = growth.ours(jg.Growth(), growth.fish(1024, reads=1), 10 if quick else 40)
    sizes = (50, 3) if quick else (200, 5)
    rows = []
    for peer in ("tmb", "nls"):
        compare = functools.partial(growth.peer_rows, "ordinary_fit", peer, {peer: 1.0}, result)
        rows += against("ordinary_fit", peer, "fit", functools.partial(compare, *sizes))
    return rows


def all_cores(quick: bool) -> float:
    return growth.ours(jg.Growth(), growth.fish(2048, reads=1), 5 if quick else 20)[1].warm_seconds
