"""`plan`: how many fish and reads a target precision needs."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.growth.study import plan_report as report
from jaxgrowth.growth.study.designs import Costs, appraise, checked_target, designs, study_of
from jaxgrowth.growth.study.plan_truth import Stock, stock_of
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Document
from jaxgrowth.results.result import Result
from jaxgrowth.study.calls import run_study

_LEAST_REPLICATES = 20
_BINS_TO_LINF = 25


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SamplingPlan(Result):
    """`designs` has a row for each design, cheapest first, and `to_frame()` is the same."""

    designs: list[dict[str, Any]]
    _stock: Stock
    _settings: dict[str, Any]

    @property
    def cheapest(self) -> dict[str, Any] | None:
        """The cheapest design that meets the target, if any does."""
        return next((row for row in self.designs if row["meets_target"]), None)

    @property
    def ok(self) -> bool:
        """Whether any fit converged."""
        return any(row["convergence_rate"] for row in self.designs)

    def _notices(self) -> list[Notice]:
        return list(self._document().warnings)

    def _json(self) -> dict[str, Any]:
        return {
            "cheapest": self.cheapest,
            "designs": self.designs,
            "truth": self._stock.options,
            **self._settings,
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        return report.document(self.designs, self.cheapest, *self._stock, self._settings)


def plan(
    pilot: Any = None,
    *,
    fish_cost: float,
    read_cost: float,
    length_cost: float | None = None,
    target: Mapping[str, float] | None = None,
    truth: Mapping[str, float] | None = None,
    fish: Sequence[int] = (50, 100, 200, 300, 500),
    reads: Sequence[int] = (1, 2, 3),
    measured: int | None = None,
    length_bin: float | None = None,
    replicates: int = 200,
    seed: int = 0,
    device: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SamplingPlan:
    """Simulate designs of `fish` by `reads`, and find the cheapest that meets a target.

    `pilot` is a file, a data frame, a `GrowthData` or a growth fit; `truth` states values in place
    of it, or of some of its own. `target` is the largest relative RMSE wanted, as {"k": 0.1}. With
    `measured`, each design is also tried by choosing its fish evenly across length bins from that
    many, of which the rest cost `length_cost` each.
    """
    chosen, wanted = designs(fish, reads, measured), checked_target(target)
    if measured is None and (length_cost, length_bin) != (None, None):
        raise InputError("a length's cost and a length bin need measured, the fish to choose from.")
    if measured is not None and length_cost is None:
        raise InputError("measured needs the cost of a fish that is only measured: --length-cost.")
    if not isinstance(replicates, numbers.Integral) or replicates < _LEAST_REPLICATES:
        raise InputError(f"replicates must be at least {_LEAST_REPLICATES}, not {replicates!r}.")
    costs = Costs(fish_cost, read_cost, length_cost or 0)
    stock = stock_of(pilot, truth or {})
    if measured is not None and length_bin is None:
        length_bin = float(f"{stock.options['linf'] / _BINS_TO_LINF:.1g}")

    rows: list[dict[str, Any]] = []

    def moved(done: int, total: int) -> None:
        if progress:
            progress(len(rows) * replicates + done, len(chosen) * replicates)

    # By length first, since that study has all the other's settings and checks them.
    for by_length in (True, False):
        if kin := [design for design in chosen if bool(design.measured) == by_length]:
            config = study_of(kin, stock.options, length_bin)
            study = run_study(
                config, replicates=replicates, seed=seed, device=device, progress=moved
            )
            rows += [appraise(design, study._summary.rows, costs, wanted) for design in kin]
    rows.sort(key=lambda row: (row["cost"], row["k_relative_rmse"]))
    settings = {"costs": vars(costs), "target": wanted, "length_bin": length_bin}
    return SamplingPlan(rows, stock, {**settings, "replicates": replicates, "seed": seed})
