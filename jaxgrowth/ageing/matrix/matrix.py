"""The ageing-error matrix that growth, weight at age and assessment all take, and its form as a
table, with ages as labels."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxgrowth import inputs
from jaxgrowth.ageing.data.reads import OLDEST, checked_ages, not_ages
from jaxgrowth.ageing.matrix import synthesis
from jaxgrowth.ageing.matrix.binned import library, with_tails
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, texts
from jaxgrowth.tables import read_table, write_csv
from jaxgrowth.tables.cells import readings

Ages = Iterable[int]

_MOST_DRAWS = 200
_LEAST_SD = 1e-6

# 3, 3.0, 6+, age 3, read_3, and the X3 that R makes of a header.
_LABEL = re.compile(r"(?:(?:true|read|age|x|a)[ _.]?)*(\d.*?)\+?", re.I)
_LAYOUT = "Put the true ages down the first column and the read ages across the header."


class AgeingMatrix(eqx.Module):
    """P(read age | true age): rows are true ages, columns are read ages, and rows sum to 1.

    Leading axes of `probabilities`, if any, are years, sources or draws. A constructor's parameters
    broadcast against (..., true ages), so `sd[:, None]` gives a matrix for each value of `sd`.
    Constructors are traceable in their parameters; plain numbers are checked and give NumPy arrays.
    """

    probabilities: Any
    true_ages: tuple[int, ...] = eqx.field(static=True)
    read_ages: tuple[int, ...] = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    """What was assumed in making it."""
    notices: tuple[Notice, ...] = eqx.field(static=True)
    """The warnings that go to any fit that uses it."""

    def __init__(
        self,
        probabilities: Any,
        true_ages: Ages,
        read_ages: Ages | None = None,
        notes: Iterable[str] = (),
        notices: Iterable[Notice | Mapping[str, Any]] = (),
    ) -> None:
        self.true_ages, self.read_ages = _axes(true_ages, read_ages)
        self.notes = tuple(notes)
        self.notices = tuple(n if isinstance(n, Notice) else Notice(**n) for n in notices)
        self.probabilities = p = _numbers("probabilities", probabilities, least=0)
        if p.shape[-2:] != (shape := (len(self.true_ages), len(self.read_ages))):
            raise InputError(
                f"probabilities has shape {p.shape}, but needs a row for each true age and a "
                f"column for each read age: {shape}."
            )
        if library(p) is np and (off := np.argwhere(np.abs(p.sum(-1) - 1) > 1e-5)).size:
            raise InputError(
                f"The row for true age {self.true_ages[off[0, -1]]} sums to "
                f"{p[tuple(off[0])].sum():.6g}, not 1. Each row must hold the probabilities of "
                "every read age for one true age."
            )

    @classmethod
    def identity(cls, ages: Ages) -> Self:
        """Ageing without error."""
        ages = checked_ages("ages", ages)
        return cls(np.eye(len(ages)), ages)

    @classmethod
    def discrete_normal(
        cls,
        ages: Ages,
        sd: Any,
        shift: Any = 0.0,
        *,
        read_ages: Ages | None = None,
        longevity: int | None = None,
    ) -> Self:
        """P proportional to exp(-(r - a - shift)^2 / (2 sd^2)); the identity at sd = 0.

        With `longevity`, the last class is a plus group that takes the reads up to that age.
        """
        ages, read_ages = _axes(ages, read_ages)
        sd, shift = _by_age(ages, sd=(sd, 0), shift=(shift, None))
        gap = _extended(read_ages, longevity) - np.array(ages)[:, None] - shift
        spread = library(sd).maximum(sd, _LEAST_SD)
        return cls(_normalised(-0.5 * (gap / spread) ** 2, len(read_ages)), ages, read_ages)

    @classmethod
    def discrete_lognormal(
        cls,
        ages: Ages,
        sigma: Any,
        shift: Any = 0.0,
        *,
        read_ages: Ages | None = None,
        longevity: int | None = None,
    ) -> Self:
        """P proportional to exp(-(log r - log(a + shift))^2 / (2 sigma^2)) / r (Hatch 2012).

        Where a + shift <= 0 every read is in the first class. `longevity` is as above.
        """
        ages, read_ages = _axes(ages, read_ages)
        if read_ages[0] == 0:
            raise InputError(
                "A lognormal read cannot be 0. Start the read ages at 1, or use a normal matrix."
            )
        sigma, shift = _by_age(ages, sigma=(sigma, 0), shift=(shift, None))
        xp, log_read = library(sigma, shift), np.log(_extended(read_ages, longevity))
        centre = np.array(ages)[:, None] + shift
        z = (log_read - xp.log(xp.where(centre > 0, centre, 1.0))) / xp.maximum(sigma, _LEAST_SD)
        rows = _normalised(-0.5 * z**2 - log_read, len(read_ages))
        return cls(xp.where(centre > 0, rows, np.eye(len(read_ages))[0]), ages, read_ages)

    @classmethod
    def binned_normal(
        cls, ages: Ages, sd: Any, mean: Any = None, *, read_ages: Ages | None = None
    ) -> Self:
        """The normal probability of r - 0.5 to r + 0.5; the end classes take the tails.

        `mean` is the expected read at each true age, and is that age itself unless given.
        """
        ages, read_ages = _axes(ages, read_ages)
        sd, mean = _by_age(ages, sd=(sd, 0), mean=(ages if mean is None else mean, None))
        z = (np.array(read_ages[1:]) - 0.5 - mean) / library(sd).maximum(sd, _LEAST_SD)
        return cls(with_tails(z), ages, read_ages)

    @classmethod
    def empirical(cls, reference: Any, reads: Any, ages: Ages | None = None) -> Self:
        """The share of each read among the fish of each reference, or known, age.

        Fish that lack either are left out. Ages beyond `ages` join its end classes.
        """
        shares, ages, notes = _empirical_shares(reference, reads, ages)
        return cls(shares, ages, notes=notes)

    @classmethod
    def from_read_cv(cls, ages: Ages, cv: Any, *, bias: Any = 1.0, lognormal: bool = False) -> Self:
        """The read error of a growth model: normal or lognormal around `bias` times the age.

        For a posterior, give `draws[:, None]` and take `.averaged()`.
        """
        ages = checked_ages("ages", ages)
        cv, bias = _by_age(ages, cv=(cv, 0), bias=(bias, _LEAST_SD))
        precision = 1 / library(cv).maximum(cv, _LEAST_SD)
        age, edges = np.array(ages, float)[:, None], np.array(ages[1:]) - 0.5
        return cls(with_tails(read_edges(edges, age, precision, bias, lognormal)), ages)

    @classmethod
    def read(cls, path: Any, *, sheet: str | int | None = None) -> Self:
        """From a table with true ages down its first column and read ages across its header."""
        return cls(*_read_matrix(path, sheet))

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """As the CSV file that `read` takes."""
        with inputs.writing(path, "matrix", overwrite):
            write_csv(self.columns(), path)

    def columns(self) -> dict[str, np.ndarray]:
        """The table of one matrix, ready for a data frame."""
        reads = zip(map(str, self.read_ages), self._single().T, strict=True)
        return {"true_age": np.array(self.true_ages), **dict(reads)}

    def stock_synthesis(self, max_age: int | None = None) -> str:
        """Stock Synthesis's two lines: the mean read and its SD at true ages 0 to `max_age`."""
        if exact := synthesis.of_reader_model(self._single(), self.read_ages):
            return synthesis.lines(*synthesis.from_zero(*exact, self.true_ages, max_age))
        axes = self.true_ages, self.read_ages
        return synthesis.lines(*synthesis.of_matrix(self._single(), *axes, max_age))

    def describe(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values and an array."""
        found = {**vars(self), "notices": [vars(notice) for notice in self.notices]}
        return {name: value for name, value in found.items() if name != "notices" or value}

    def averaged(self) -> Self:
        """The mean matrix over all leading axes, such as posterior draws."""
        stack = self.probabilities.reshape(-1, *self.probabilities.shape[-2:])
        return type(self)(stack.mean(0), self.true_ages, self.read_ages, self.notes, self.notices)

    def select(self, true_ages: Ages, read_ages: Ages | None = None) -> Self:
        """These rows, with reads beyond `read_ages` summed into its end classes (a plus group)."""
        true_ages, read_ages = _axes(true_ages, read_ages)
        if not set(true_ages) <= set(self.true_ages):
            raise InputError(
                f"The ageing-error matrix has true ages {self.true_ages[0]} to "
                f"{self.true_ages[-1]}, but {true_ages[0]} to {true_ages[-1]} are needed. "
                "Build it over those ages."
            )
        first = true_ages[0] - self.true_ages[0]
        rows = self.probabilities[..., first : first + len(true_ages), :]
        joins = np.clip(self.read_ages, read_ages[0], read_ages[-1])[:, None] == np.array(read_ages)
        return type(self)(
            rows @ joins.astype(rows.dtype), true_ages, read_ages, self.notes, self.notices
        )

    def reverse(self, frequencies: Any = 1.0) -> Any:
        """q(true age | read age), of shape (..., read ages, true ages), with rows that sum to 1.

        `frequencies` of the true ages may be on any scale. A read that cannot occur is given to
        the nearest true age.
        """
        (weight,) = _by_age(self.true_ages, frequencies=(frequencies, 0))
        joint = (self.probabilities * weight).swapaxes(-1, -2)
        xp, total = library(joint), joint.sum(-1, keepdims=True)
        nearest = np.clip(self.read_ages, self.true_ages[0], self.true_ages[-1])
        seen = total > np.sqrt(np.finfo(joint.dtype).tiny)  # the gradient divides by its square
        fallback = nearest[:, None] == np.array(self.true_ages)
        return xp.where(seen, joint / xp.where(seen, total, 1.0), fallback)

    def mean_true_age(self, frequencies: Any = 1.0) -> Any:
        """E[true age | read age], for each read age."""
        return self.reverse(frequencies) @ np.array(self.true_ages, float)

    def age_bias(self, frequencies: Any = 1.0) -> Any:
        """Each read age less the mean true age of the fish that are given it."""
        return np.array(self.read_ages, float) - self.mean_true_age(frequencies)

    def _single(self) -> np.ndarray:
        if self.probabilities.ndim > 2:
            raise InputError("This holds several matrices. Take one, or their mean: .averaged().")
        return np.asarray(self.probabilities)


MEDIAN_AT_ZERO = 0.25
"""A lognormal read of a fish of age 0 needs a positive median, and one that rounds to 0."""


def read_edges(edges: Any, age: Any, precision: Any, bias: Any, lognormal: bool) -> Any:
    """Edges between reads, standardised for a read around bias * age with CV 1 / precision."""
    xp = library(edges, age, precision, bias)
    if lognormal:
        return (xp.log(edges) - xp.log(bias * xp.maximum(age, MEDIAN_AT_ZERO))) * precision
    return (edges - bias * age) * (precision / (bias * xp.maximum(age, 1)))


def each_draw(stacks: Mapping[Any, AgeingMatrix]) -> Iterator[dict[Any, AgeingMatrix]]:
    """The matrices under each of their draws, thinned evenly if these are many."""
    flat = {k: m.probabilities.reshape(-1, *m.probabilities.shape[-2:]) for k, m in stacks.items()}
    total = max(map(len, flat.values()))
    for i in range(0, total, -(-total // _MOST_DRAWS)):
        yield {
            k: AgeingMatrix(flat[k][i % len(flat[k])], m.true_ages, m.read_ages)
            for k, m in stacks.items()
        }


def _axes(true_ages: Ages, read_ages: Ages | None) -> tuple[tuple[int, ...], tuple[int, ...]]:
    rows = checked_ages("true ages", true_ages)
    return rows, rows if read_ages is None else checked_ages("read ages", read_ages)


def _numbers(name: str, value: Any, least: float | None) -> Any:
    if (xp := library(value)) is not np:
        return xp.asarray(value)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None
    wrong = ~np.isfinite(array) | (array < (-np.inf if least is None else least))
    if wrong.any():
        bound = "" if least is None else f" and at least {least:g}"
        raise InputError(f"{name} must be finite{bound}, not {array[wrong][0]:g}.")
    return array


def _by_age(ages: tuple[int, ...], **given: tuple[Any, float | None]) -> list[Any]:
    """Each value, checked against its lower bound, with shape (..., true ages or 1, 1)."""
    arrays = {name: _numbers(name, *pair) for name, pair in given.items()}
    for name, array in arrays.items():
        if array.ndim and array.shape[-1] not in (1, len(ages)):
            raise InputError(
                f"{name} has {array.shape[-1]} values. Give one, or one for each of the "
                f"{len(ages)} true ages."
            )
    return [array[..., None] for array in arrays.values()]


def _extended(read_ages: tuple[int, ...], longevity: int | None) -> np.ndarray:
    """The read ages, and on to `longevity`."""
    last = read_ages[-1] if longevity is None else checked_ages("longevity", [longevity])[0]
    if last < read_ages[-1]:
        raise InputError(f"longevity must be at least the last age, {read_ages[-1]}, not {last}.")
    return np.arange(read_ages[0], last + 1.0)


def _normalised(logs: Any, classes: int) -> Any:
    """Rows that sum to 1, with the columns beyond `classes` summed into the last."""
    xp = library(logs)
    weight = xp.exp(logs - logs.max(-1, keepdims=True))
    if weight.shape[-1] > classes:
        plus = weight[..., classes - 1 :].sum(-1, keepdims=True)
        weight = xp.concatenate([weight[..., : classes - 1], plus], axis=-1)
    return weight / weight.sum(-1, keepdims=True)


def _read_matrix(
    source: Any, sheet: str | int | None
) -> tuple[np.ndarray, tuple[int, ...], tuple[int, ...], list[str]]:
    """The probabilities, the true ages, the read ages, and what was assumed."""
    table = read_table(source, sheet=sheet)
    first, *headings = table.columns
    if not headings:
        raise InputError(f"{table.name} has only one column. {_LAYOUT}")
    across = [_age(heading) for heading in headings]
    if None in across:
        heading = headings[across.index(None)]
        raise InputError(f"{table.name}: the heading {heading!r} is not an age. {_LAYOUT}")
    down = [_age(label) for label in table.labels(first).tolist()]
    if None in down:
        raise table.error(down.index(None), first, f"is not an age. {_LAYOUT}")
    rows = checked_ages(f"{table.name}: the ages down the side", down)
    columns = checked_ages(f"{table.name}: the ages in the header", across)

    p = np.stack([table.numbers(heading) for heading in headings], axis=1)
    for i, j in np.argwhere(~(p >= 0))[:1]:
        raise table.error(i, headings[j], "is not a probability. Give a number from 0 to 1")
    notes = texts(table.notes)
    if (wrong := _beyond_rounding(p)).any():
        if _beyond_rounding(p.T).any():
            i = int(wrong.argmax())
            raise InputError(
                f"{table.name}, row {table.rows[i]}: the probabilities for true age {rows[i]} sum "
                f"to {p[i].sum():.6g}, not 1. Correct the row or, if it holds counts or "
                "percentages, divide it by its total."
            )
        p, rows, columns = p.T, columns, rows
        notes.append(
            "The matrix's columns sum to 1 and its rows do not, so it was transposed: its "
            "columns were taken as the true ages."
        )
    if (worst := np.abs(p.sum(1) - 1).max()) > 1e-6:
        notes.append(f"The matrix's rows were rescaled to sum to 1, from at most {worst:.2g} away.")
    return p / p.sum(1, keepdims=True), rows, columns, notes


def _age(label: str) -> float | None:
    values = readings(found[1]) if (found := _LABEL.fullmatch(label)) else ()
    return next((value for value in values if value is not None and value % 1 == 0), None)


def _beyond_rounding(p: np.ndarray) -> np.ndarray:
    """Which rows miss 1 by more than rounding to the table's own decimals can explain."""
    decimals = next((d for d in range(2, 6) if np.allclose(p, p.round(d), 0, 1e-12)), 6)
    # The two cells beside those shown may have been rounded to zero.
    slack = np.clip(0.5 * 10.0**-decimals * ((p > 0).sum(1) + 2), 1e-3, 0.05)
    return np.abs(p.sum(1) - 1) > slack + 1e-12


def _empirical_shares(
    reference: Any, reads: Any, ages: Any
) -> tuple[np.ndarray, tuple[int, ...], list[str]]:
    """P(read | reference age) by counting, with its ages and what was assumed."""
    try:
        pairs = np.array([reference, reads], float).reshape(2, len(reference))
    except (TypeError, ValueError):
        raise InputError("reference and reads must be lists of ages of the same length.") from None
    pairs = pairs[:, ~(np.isnan(pairs) | (pairs == -999)).any(0)]
    if (wrong := not_ages(pairs)).any():
        raise InputError(f"Ages must be whole numbers from 0 to {OLDEST}, not {pairs[wrong][0]:g}.")
    if not pairs.size:
        raise InputError("No fish has both a reference age and a read.")
    ages = checked_ages("ages", np.arange(pairs.min(), pairs.max() + 1) if ages is None else ages)
    counts = np.zeros((len(ages), len(ages)))
    np.add.at(counts, tuple(np.clip(pairs, ages[0], ages[-1]).astype(int) - ages[0]), 1)

    notes, fish = [], counts.sum(1)
    for chosen, words in (
        (fish == 0, "No fish has reference age {}: those rows assume no error."),
        (
            (fish > 0) & (fish < 10),
            "Fewer than 10 fish have reference age {}: those rows are rough.",
        ),
    ):
        if chosen.any():
            notes.append(words.format(", ".join(map(str, np.array(ages)[chosen]))))
    counts += np.diag(fish == 0)
    return counts / counts.sum(1, keepdims=True), ages, notes
