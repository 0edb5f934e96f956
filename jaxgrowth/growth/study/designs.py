"""Sampling designs as studies: what each costs, and the precision that it buys."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxgrowth.errors import InputError, unknown

QUANTITIES = ("linf", "k")
LEAST_CONVERGED = 0.95
MOST_DESIGNS = 200
_ONE_SIDED_95 = 1.645


@dataclasses.dataclass(frozen=True)
class Design:
    """`fish` are aged, by `reads` reads each: at random, or evenly by length from `measured`."""

    fish: int
    reads: int
    measured: int | None = None

    @property
    def name(self) -> str:
        chosen = f" of {self.measured} by length" if self.measured else " at random"
        return f"{self.fish} fish{chosen}, {self.reads} read{'s' * (self.reads > 1)}"


@dataclasses.dataclass(frozen=True)
class Costs:
    """Of a fish that is aged, before any read; of a read; and of a fish that is only measured."""

    fish: float
    read: float
    length: float

    def __post_init__(self) -> None:
        for name, cost in vars(self).items():
            if not (_is_number(cost) and 0 <= cost < math.inf):
                raise InputError(f"the cost of a {name} must be 0 or more, not {cost!r}.")
        if not self.fish + self.read:
            raise InputError("a fish and a read cannot both cost nothing.")

    def of(self, design: Design) -> float:
        unaged = (design.measured or design.fish) - design.fish
        return design.fish * (self.fish + design.reads * self.read) + unaged * self.length


def designs(fish: Any, reads: Any, measured: int | None) -> list[Design]:
    """Every number of fish with every number of reads: at random, and by length if `measured`."""
    sizes, repeats = _counts("fish", fish, 10), _counts("reads", reads, 1)
    chosen = [Design(n, each) for each in repeats for n in sizes]
    if measured is not None:
        (pool,) = _counts("measured", [measured], sizes[0] + 1)
        chosen += [Design(d.fish, d.reads, pool) for d in chosen if d.fish < pool]
    if len(chosen) > MOST_DESIGNS:
        raise InputError(f"that makes {len(chosen):,} designs, and the limit is {MOST_DESIGNS}.")
    return chosen


def checked_target(target: Mapping[str, float] | None) -> dict[str, float]:
    """The largest relative RMSE that is wanted for each quantity."""
    for name, value in (target or {}).items():
        if name not in QUANTITIES:
            raise unknown("target", name, QUANTITIES)
        if not (_is_number(value) and 0 < value < 1):
            raise InputError(
                f"the target for {name} is a share of it, such as 0.1 or 10%, not {value!r}."
            )
    return dict(target or {})


def study_of(
    kin: Sequence[Design], truth: Mapping[str, Any], length_bin: float | None
) -> dict[str, Any]:
    """The config for designs of one kind, each fitted as `fit` would, given the read CV."""
    by_length = {"measured": kin[0].measured, "length_bin": length_bin} if kin[0].measured else {}
    method = {
        "name": "fit",
        "model": "growth",
        "ages": "classes",
        "error": truth.get("error", "normal-cv"),
        "read_cv": truth["read_cv"],
        **({"read_error": truth["read_error"]} if "read_error" in truth else {}),
        **({"unaged": "use"} if by_length else {}),
    }
    return {
        "simulator": {**truth, **by_length, "model": "population", "rounded": True},
        "scenarios": [{"name": d.name, "n": d.fish, "reads": d.reads} for d in kin],
        "methods": [method],
    }


def appraise(
    design: Design, summary: Iterable[Mapping[str, Any]], costs: Costs, target: Mapping[str, float]
) -> dict[str, Any]:
    """A design's row, from its study's summary.

    It meets a target only with the Monte Carlo error to spare, since the cheapest of many designs
    would otherwise tend to be the luckiest.
    """
    own = {row["parameter"]: row for row in summary if row["scenario"] == design.name}
    row = {
        "selection": "by length" if design.measured else "random",
        "fish": design.fish,
        "reads": design.reads,
        "measured": design.measured or design.fish,
        "cost": costs.of(design),
        "convergence_rate": own["k"]["convergence_rate"],
    }
    for name in QUANTITIES:
        measures, truth = own[name], own[name]["truth"]
        row[f"{name}_relative_rmse"] = measures["rmse"] / truth
        row[f"{name}_relative_rmse_mcse"] = measures["rmse_mcse"] / truth
        row |= {f"{name}_{key}": measures[key] for key in ("relative_bias", "coverage")}
    met = all(upper_rmse(row, name) <= limit for name, limit in target.items())
    row["meets_target"] = met and row["convergence_rate"] >= LEAST_CONVERGED if target else None
    return row


def upper_rmse(row: Mapping[str, Any], name: str) -> float:
    """The one-sided 95% limit of a design's relative RMSE."""
    return row[f"{name}_relative_rmse"] + _ONE_SIDED_95 * row[f"{name}_relative_rmse_mcse"]


def _counts(name: str, given: Any, least: int) -> list[int]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(_is_number(v) and v % 1 == 0 and v >= least for v in values):
        raise InputError(f"{name} must be in whole numbers, at least {least}, not {given!r:.80}.")
    return sorted({int(value) for value in values})


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
