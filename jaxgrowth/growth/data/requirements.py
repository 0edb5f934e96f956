"""Whether a data set suits the chosen model, and the facts about it that settle defaults."""

from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.data.codes import codes_in, missing_flags
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, refuse, source_names, usable

OLDEST_CLASS_READ = 511
_MOST_FREE_CELLS = 15_000_000


class Facts:
    """Summaries of the reads of one data set or a whole batch, each worked out when asked for."""

    def __init__(self, data: GrowthData) -> None:
        self._data = data

    @property
    def whole(self) -> bool:
        """Whether all reads and known ages are whole numbers."""
        return not any((a % 1 > 0).any() for a in self._ages())

    @property
    def oldest(self) -> float:
        return max(float(np.max(a, initial=0, where=np.isfinite(a))) for a in self._ages())

    @property
    def classed(self) -> bool:
        """Whether age classes can hold them."""
        return self.whole and self.oldest <= OLDEST_CLASS_READ

    @property
    def repeated(self) -> bool:
        """Whether some fish has two reads, or a read and a known age."""
        return bool((self._count(self._ages()) > 1).any())

    @property
    def lone_reads(self) -> bool:
        """Whether some fish has just one read."""
        return bool((self._count(self._ages()[:1]) == 1).any())

    def _count(self, ages: list[np.ndarray]) -> np.ndarray:
        return np.sum([~np.isnan(a[..., j]) for a in ages for j in range(a.shape[-1])], axis=0)

    def _ages(self) -> list[np.ndarray]:
        data = self._data
        if isinstance(data.reads, jax.core.Tracer):
            raise InputError(
                "These options depend on the values of the reads, which are hidden inside jit and "
                "vmap. Outside them, get `bound, _ = model.bind(example_data)`, and pass `bound`."
            )
        known = [] if data.known_age is None else [np.asarray(data.known_age)[..., None]]
        hidden = isinstance(data.length, jax.core.Tracer)
        measured = hidden or ~np.isnan(np.asarray(data.length))[..., None]
        return [np.where(measured, a, np.nan) for a in (np.asarray(data.reads), *known)]


def check(data: GrowthData, *, ages: str, variance: str, **options: Any) -> None:
    """Refuse data that the resolved options cannot use, naming the cell and the way out."""
    used = usable(data)
    if not used.any():
        name = (data.origin or Origin()).name
        raise InputError(f"{name}: no aged fish is within the size limits. Check their units.")
    if "unaged" in options and data.fraction is not None:
        lacking = ~np.isnan(data.length) & ~((data.fraction >= 0) & (data.fraction <= 1))
        refuse(data, "fraction", lacking, "is not a fraction of a year. Unaged fish need one too.")
    cells = {"reads": np.where(used[:, None], data.reads, np.nan)}
    if data.known_age is not None:
        cells["known_age"] = np.where(used, data.known_age, np.nan)

    if ages in ("continuous", "classes"):
        _check_codes(data, cells["reads"], ages, options.get("matrix"))
    for field, values in cells.items():
        if ages == "classes":
            way_out = f"Use ages {_instead_of_classes(data, options)!r}."
            if "matrix" in options:
                way_out = "A matrix is of whole ages, so give --read-cv in its place."
            refuse(data, field, values % 1 > 0, f"is not a whole number. {way_out}")
            limit = f"is past the oldest class, {OLDEST_CLASS_READ}. {way_out}"
            refuse(data, field, values > OLDEST_CLASS_READ, limit)
        elif ages == "continuous" and (field != "reads" or "read_offset" not in options):
            way_out = f"Use ages {_instead_of_continuous(data)!r}"
            way_out += ", or give a read_offset to put in place of reads of 0" * (field == "reads")
            refuse(data, field, values == 0, f"cannot be used with continuous ages. {way_out}.")

    if "matrix" in options:
        _check_matrix(data, cells, **options["matrix"])
    if ages in ("continuous", "classes"):
        _check_latent(data, cells["reads"], ages, options)
    elif variance == "power":
        _check_power(data, cells, ages)


def _instead_of_classes(data: GrowthData, options: dict[str, Any]) -> str:
    """A treatment of age that these fish allow, so that the advice meets no second refusal."""
    zero = (np.asarray(data.reads) == 0).any() and "read_offset" not in options
    barred = zero or data.fraction is not None or data.plus_group is not None
    return "mean" if barred or options.get("curve") == "seasonal" else "continuous"


def _instead_of_continuous(data: GrowthData) -> str:
    return "classes" if Facts(data).classed else "mean"


def check_free_size(rows: GrowthData, read_values: int) -> None:
    """Free ages hold every distinct fish in every class at once."""
    if len(rows.length) * 1.5 * read_values > _MOST_FREE_CELLS:
        raise InputError(
            f"true_age 'free' takes about {_MOST_FREE_CELLS / 1.5 / read_values:,.0f} distinct "
            "fish of these ages. Round the lengths, so that like fish count as one, or use 'gamma'."
        )


def _check_codes(data: GrowthData, reads: np.ndarray, ages: str, matrix: Any) -> None:
    """A code such as 999 would otherwise be refused, or have a read of 0 refused, as an age."""
    most = matrix["read_ages"][-1] if matrix else OLDEST_CLASS_READ
    if ages == "continuous" and not (reads == 0).any():
        return
    for code in codes_in(reads.ravel(), np.ones(reads.size), reach=0.7):
        names = np.array(source_names(data))[(reads == code).any(0)].tolist()
        advice = f"looks like a code for a missing age. If so, add {missing_flags(names, [code])}."
        refuse(data, "reads", (reads == code) & (code > most), advice)


def _check_matrix(
    data: GrowthData,
    cells: dict[str, np.ndarray],
    probabilities: np.ndarray,
    true_ages: tuple[int, ...],
    read_ages: tuple[int, ...],
    **_: Any,
) -> None:
    for field, values in cells.items():
        kind, ages = ("read", read_ages) if field == "reads" else ("true", true_ages)
        problem = (
            f"is outside the matrix's {kind} ages, {ages[0]} to {ages[-1]}. Extend the matrix: for "
            "a reader fit or repeated reads, `jaxgrowth ageing matrix FILE --ages 0:AGE --write "
            "NEW.csv` does so."
        )
        if (unit := (data.origin or Origin()).age_unit) not in ("", "years"):
            problem += (
                f" These ages are in {unit}: if the matrix's are years, add --age-unit {unit}."
            )
        refuse(data, field, (values < ages[0]) | (values > ages[-1]), problem)
    reads = cells["reads"]
    possible = np.ones((len(reads), len(true_ages)), bool)
    if "known_age" in cells:
        possible = ~(np.abs(cells["known_age"][:, None] - np.array(true_ages)[None, :]) > 0)
    for j, column in enumerate(reads.T):
        read = ~np.isnan(column)
        possible[read] &= (np.asarray(probabilities) > 0).T[column[read].astype(int) - read_ages[0]]
        bad = ~possible.any(1, keepdims=True) & (np.arange(reads.shape[1]) == j)
        problem = "has probability 0 in the matrix at every true age that this fish could have."
        refuse(data, "reads", bad, problem)


def _check_power(data: GrowthData, cells: dict[str, np.ndarray], ages: str) -> None:
    reads = cells["reads"]
    zero, present = reads == 0, ~np.isnan(reads)
    takes_zero = {
        "first": zero[np.arange(len(reads)), present.argmax(1)],
        "mean": zero.sum(1) == present.sum(1),
        "median": 2 * zero.sum(1) > present.sum(1),
    }[ages]
    at_birth = np.ones(len(reads), bool) if data.fraction is None else data.fraction == 0
    problem = "is an age at which variance 'power' has no value. Use variance 'exponential'."
    if "known_age" in cells:
        refuse(data, "known_age", (cells["known_age"] == 0) & at_birth, problem)
        takes_zero &= np.isnan(cells["known_age"])
    refuse(data, "reads", zero & (takes_zero & at_birth)[:, None], problem)


def _check_latent(data: GrowthData, reads: np.ndarray, ages: str, options: dict[str, Any]) -> None:
    name = (data.origin or Origin()).name
    if ages == "continuous" and data.fraction is not None:
        raise InputError(
            f"{name}: continuous ages have no use for a fraction of a year. "
            f"Use ages {_instead_of_continuous(data)!r}, or add the fraction to the reads."
        )
    first = reads[np.arange(len(reads)), (~np.isnan(reads)).argmax(1)]
    differs = np.abs(reads - first[:, None]) > 0
    if options.get("read_cv") == 0:
        problem = "differs from the fish's first read, but read_cv is 0. Estimate read_cv, or "
        refuse(data, "reads", differs, problem + "use ages 'first', 'mean' or 'median'.")
    if options.get("read_cv") == "pooled" and not differs.any():
        raise InputError(
            f"{name}: read_cv 'pooled' needs fish whose reads differ, and there are none. "
            "Give read_cv as a number, or use ages 'first'."
        )
    by_column = options.get("read_cv_by_column") or options.get("read_bias")
    if by_column and (reads.shape[1] < 2 or np.isnan(reads).all(0).any()):
        raise InputError(f"{name}: read error by column needs two or more columns, none empty.")
