"""`Weight`: what users ask for, and how it becomes a model for their data."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter
from jaxgrowth.errors import InputError, require_number, unknown
from jaxgrowth.weight.data.weights import (
    MOST_AGES,
    Cells,
    Origin,
    WeightData,
    as_cells,
    check,
    with_pooled_sds,
)
from jaxgrowth.weight.model import targets
from jaxgrowth.weight.model.likelihood import FIRST, LOG_SDS, WeightModel, declare
from jaxgrowth.weight.model.misreading import OLDER_YEARS, Misreading
from jaxgrowth.weight.model.process import FreeMean

EFFECTS = {"both": (1, 1), "cohort": (1, 0), "year": (0, 1), "none": (0, 0)}

_CHOICES = {
    "objective": ("plain", "wt-tpl"),
    "mean": ("curve", "free"),
    "effects": (*EFFECTS, "means"),
    "multipliers": ("age", "source"),
    "likelihood": ("moments", "mixture"),
}
OF_AGEING = {"read_sd": (0, 100), "read_shift": (-20, 20), "mortality": (-5, 5), "kappa": (0, 1e6)}
"""The parameters of ageing error, and the range in which each may be stated."""
_NEEDS = {"read_shift": "read_sd", "unaged_sd": "unaged", "ageing_draws": "ageing_error"}
_NEED_A_MATRIX = ("mortality", "kappa", "frequencies", "known_ages")
_OLDEST_OF_A_FIT = MOST_AGES + OLDER_YEARS


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Weight:
    """Mean weight at age: a von Bertalanffy curve cubed, with cohort and year effects.

    objective: plain is the likelihood; wt-tpl is ADMB's, which uses every observation twice.
    mean: curve, or free for a mean weight at each age, `mean_at`. Ages that have no data, or that
        the reads cannot tell from their neighbours, are interpolated.
    effects: both, cohort, year or none; means fits the curve to each age's mean over years.
    multipliers: sources after the first have one for each age, or one for the source.
    preserve_mean: effects multiply by exp(-sd^2 / 2 + sd u), not by exp(+sd^2 / 2 + sd u).
    pool_sds: each SD is replaced by what is usual for its source and age, and for its n.
    ageing_error: an `AgeingMatrix`, a reader fit, repeated reads or the file of any of them; or a
        mapping from targets to those. A target is a source, a year, a range or both:
        "survey", "1995", "survey:1990-1999". A matrix's leading axes
        broadcast against (sources, years).
    ageing_draws: the leading axes are draws instead, whose spread joins the standard errors. This
        is set by itself for a fit or repeated reads.
    reader: whose matrix to take from a reader fit or repeated reads. The default is the first.
    read_sd, read_shift: a discrete normal, for whatever `ageing_error` leaves out.
    known_ages: targets whose ages are exact.
    unaged: targets without ages. They are dropped, or read with SD `unaged_sd`.
    frequencies: of the true ages, or a mapping from targets to them. The default is equal.
        "estimate" takes them from the data's n, which must then follow abundance. A file or a data
        frame gives numbers by year and read age, which stand in for that n.
    mortality: a total mortality that sets those frequencies, wherever they are not estimated.
    likelihood: moments, for means of many fish, or mixture, for single fish.
    kappa: the share of the confusion variance in an observation. The default is 1 / n, or else 0.

    `read_sd`, `read_shift`, `mortality` and `kappa` each take a number or "estimate".
    """

    objective: str = "plain"
    mean: str = "curve"
    effects: str = "both"
    multipliers: str = "age"
    preserve_mean: bool = False
    pool_sds: bool = False
    ageing_error: Any = None
    ageing_draws: bool = False
    reader: str | int | None = None
    read_sd: float | str | None = None
    read_shift: float | str | None = None
    known_ages: tuple[str, ...] = ()
    unaged: tuple[str, ...] = ()
    unaged_sd: float | None = None
    frequencies: Any = None
    mortality: float | str | None = None
    likelihood: str = "moments"
    kappa: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("known_ages", "unaged"):
            value = getattr(self, name)
            several = isinstance(value, Iterable) and not isinstance(value, str)
            object.__setattr__(self, name, tuple(map(str, value if several else [value])))
        self._check_values()
        self._load_matrices()
        given = self.describe()
        if not self.misread and (unused := [n for n in _NEED_A_MATRIX if n in given]):
            raise InputError(f"{unused[0]} needs ageing error: give ageing_error or read_sd too.")
        for name, other in _NEEDS.items():
            if name in given and other not in given:
                raise InputError(f"{name} has no effect without {other}. Give that too.")
        estimated = {
            target: targets.is_estimate(value) or targets.is_numbers(value)
            for target, value in given.get("frequencies", {}).items()
        }
        twice = estimated.get("all") and self.mortality == "estimate"
        if twice or ("mortality" in given and not all(estimated.values())):
            raise InputError("frequencies and mortality both set the true ages. Drop one of them.")
        if self.mean == "free" and (self.objective == "wt-tpl" or self.effects == "means"):
            raise InputError(
                "objective='wt-tpl' and effects='means' fit the curve. Drop them, or mean='free'."
            )
        if self.likelihood == "mixture" and (not self.misread or "kappa" in given):
            raise InputError("likelihood='mixture' needs ageing error, and takes no kappa.")
        if self.misread and (self.objective == "wt-tpl" or self.effects == "means"):
            raise InputError(
                "objective='wt-tpl' and effects='means' take ages as exact. Drop them, or the "
                "ageing error."
            )

    def _check_values(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), choices)
        for name in ("preserve_mean", "pool_sds", "ageing_draws"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        for name, limits in OF_AGEING.items():
            if not targets.is_estimate(value := getattr(self, name)):
                require_number(name, value, *limits, otherwise="'estimate' or ", optional=True)
        require_number("unaged_sd", self.unaged_sd, *OF_AGEING["read_sd"], optional=True)

    def _load_matrices(self) -> None:
        given = targets.by_target(self.ageing_error)
        if self.reader is None and all(isinstance(each, AgeingMatrix) for each in given.values()):
            return
        from jaxgrowth.ageing.results.sources import draws_of  # the reader model is slow to import

        found = {
            target: draws_of(each, _OLDEST_OF_A_FIT, self.reader, if_any=True)
            for target, each in given.items()
        }
        drawn = any(of_fit for _, of_fit in found.values())
        if self.reader is not None:
            if not drawn:
                raise InputError(
                    "reader needs an ageing_error that is a reader fit or repeated reads, since a "
                    "matrix has no readers. Give one, or drop reader."
                )
            object.__setattr__(self, "reader", None)  # the matrices' notes now say whose they are
        stacked = any(m.probabilities.ndim > 2 and not of_fit for m, of_fit in found.values())
        if drawn and stacked and not self.ageing_draws:
            raise InputError("A fit's matrix cannot go with a stack of matrices by source or year.")
        object.__setattr__(self, "ageing_error", {target: m for target, (m, _) in found.items()})
        object.__setattr__(self, "ageing_draws", self.ageing_draws or drawn)

    @property
    def misread(self) -> bool:
        """Whether any ageing error is admitted."""
        return any(v is not None for v in (self.ageing_error, self.read_sd, self.unaged_sd))

    def describe(self) -> dict[str, Any]:
        """The options that are set, as plain values and arrays."""
        found = {k: v for k, v in vars(self).items() if v is not None and v is not False}
        if self.mean == "curve":
            del found["mean"]
        if "ageing_error" in found:
            found["ageing_error"] = {
                target: m.describe() for target, m in targets.by_target(self.ageing_error).items()
            }
        if "frequencies" in found:
            found["frequencies"] = targets.by_target(self.frequencies)
        return {k: v for k, v in found.items() if not (isinstance(v, tuple) and not v)}

    def bind(self, data: WeightData, *, batched: bool = False) -> tuple[WeightModel, Cells]:
        """The model for these data, and the data checked and padded for it."""
        if not isinstance(data, WeightData):
            raise InputError("The weight model takes WeightData; read a table with read_weight.")
        cells = as_cells(data, self._kept(data))
        if self.pool_sds:
            cells = with_pooled_sds(cells)
        misreading = targets.misreading(self, data) if self.misread else None
        present: Any = np.ones((len(data.sources), len(data.ages)), bool)
        seen = np.ones(cells.seen.shape[-3:], bool)
        if not isinstance(cells.seen, jax.core.Tracer):
            seen = np.asarray(cells.seen) > 0
            present = seen.reshape(-1, *present.shape).any(0)
            if not batched:
                check(data)
                _refuse_too_few(present, data)
                if misreading is not None:
                    targets.refuse_impossible_reads(misreading, seen, data)
                    targets.refuse_idle_counts(misreading, cells, data)
        slots, labels = self._slots(present, data)
        active = EFFECTS.get(self.effects, (0, 0))
        effects = tuple(name for name, on in zip(LOG_SDS, active, strict=True) if on)
        of_ageing, stated = self._ageing_parameters(data)
        plus = {"plus_scale": POSITIVE} if data.plus_group and present[:, -1].any() else {}
        free, knots = None, tuple[str, ...]()
        if self.mean == "free":
            free, plus = self._free_mean(data, seen, misreading), {}
            knots = tuple(str(data.ages[knot]) for knot in free.knots)
        confused = self.misread and (self.kappa or (self.kappa is None and data.n is not None))
        switches: dict[str, Any] = {
            "active": np.array(active, float),
            "sign": np.asarray(-1.0 if self.preserve_mean else 1.0),
            "wt_tpl": np.asarray(self.objective == "wt-tpl"),
            "slots": slots,
        }
        model = WeightModel(
            declared=declare(knots, effects, labels, plus | of_ageing),
            likelihood=self.likelihood if confused or self.likelihood == "mixture" else "mean",
            pooled=self.effects == "means",
            pool_sds=self.pool_sds,
            stated=stated,
            misreading=misreading,
            free_mean=free,
            annealed=self.likelihood == "mixture" and bool(effects),
            **switches,
        )
        return model, cells

    def _free_mean(
        self, data: WeightData, seen: np.ndarray, misreading: Misreading | None
    ) -> FreeMean:
        """The free mean that these cells, of one data set or a batch, can support."""
        seen = np.asarray(seen.reshape(-1, *seen.shape[-3:]).any(0))
        present = np.asarray(seen.any(0))
        _refuse_too_few(present, data)
        # A later source tells of the means only through a multiplier that the first one settles.
        telling = (present & present[0]).any(1) & (self.multipliers == "source")
        telling[0] = True
        read_sd = np.zeros(len(data.ages))
        if misreading is not None:
            stated = self.read_sd is not None and self.read_sd != "estimate"
            each = misreading.read_sds(float(self.read_sd or 0) if stated else FIRST["read_sd"])
            years = seen[:, telling].any(-1, keepdims=True)
            read_sd = each[:, telling].mean(0, where=years).min(0)
        return FreeMean.of(data.ages, present[telling].any(0), read_sd, data.plus_group)

    def _kept(self, data: WeightData) -> np.ndarray:
        """The (source, year) pairs that are fitted."""
        return ~targets.covered(data, *self.unaged) | (self.unaged_sd is not None)

    def _slots(self, present: np.ndarray, data: WeightData) -> tuple[np.ndarray, tuple[str, ...]]:
        """A multiplier exists only where there are data for it."""
        labels: dict[str, int] = {}
        slots = np.zeros(present.shape, int)
        for source, age in np.argwhere(present[1:]):
            label = data.sources[source + 1] + f":{data.ages[age]}" * (self.multipliers == "age")
            slots[source + 1, age] = labels.setdefault(label, len(labels) + 1)
        return slots, tuple(labels)

    def _ageing_parameters(self, data: WeightData) -> tuple[dict[str, Parameter], dict[str, Any]]:
        """Their ranges, and the values of those that are stated."""
        each = Parameter(0.0, shape=(len(data.sources),), may_rest=True, labels=data.sources)
        ranges = {"read_sd": Parameter(0.0, may_rest=True), "kappa": each}
        values = {name: getattr(self, name) for name in OF_AGEING}
        if self.read_sd is not None and self.read_shift is None:
            values["read_shift"] = 0.0
        declared = {name: ranges.get(name, REAL) for name, v in values.items() if v is not None}
        return declared, {
            name: np.full(p.shape, values[name], float)
            for name, p in declared.items()
            if values[name] != "estimate"
        }


def _refuse_too_few(present: np.ndarray, data: WeightData) -> None:
    if (ages := present[0, : len(data.ages) - data.plus_group].sum()) < 3:
        raise InputError(
            f"{(data.origin or Origin()).name}: the first source, {data.sources[0]!r}, has weights "
            f"at {ages} ages{' below the plus group' * data.plus_group}, and the curve needs 3. "
            "Add data, or choose another with --target."
        )
