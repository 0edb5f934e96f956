"""Agreement between repeated reads. Three or more readers are also set against the modal age."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.ageing.data.control import is_dat
from jaxgrowth.ageing.data.files import ReadTable, read_ages, read_columns
from jaxgrowth.ageing.data.precision import (
    ChiSquare,
    Modes,
    by_age,
    by_modal_age,
    modal_ages,
    over_ages,
    precision,
    symmetry,
)
from jaxgrowth.ageing.data.reads import MOST_COUNTED_READS, ReaderData
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, as_columns
from jaxgrowth.results.result import Result, drawing, figures
from jaxgrowth.tables import Missing, Where

_LEVEL = 0.05
_MOST_PAIRS = 10
"""The terminal lists this many pairs, and this many get a warning each."""

_MANY_TIES = 0.2
"""The share of fish, taken at the younger of two ages, that adds 0.1 years or more to a bias."""
_WIDE = {
    "n": "Number of reads",
    "bias": "Bias in years",
    "cv": "CV in percent",
    "percent_agreement": "Percent agreement",
}


def agreement(
    source: Any,
    *,
    age: str | Sequence[str] | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
    count: str | None = None,
    missing: Missing = None,
    plus_group: float | str | None = None,
) -> "Agreement":
    """Precision and bias between columns of reads, in a table with one row a fish or a .dat file.

    Overall figures use the fish that have every read, and each pair those that have both. The
    first column is the reference. For one row a read, `fish_id` and `reader` name the columns that
    say whose and by whom. `count`, `missing`, `plus_group` and `where` are as in `read_growth`.

    Three or more readers are also set against the modal age: see `to_frame("by_reader")` and
    `to_frame("by_modal_age")`.
    """
    options: dict[str, Any] = {"fish_id": fish_id, "reader": reader, "count": count}
    options |= {"missing": missing, "plus_group": plus_group}
    if is_dat(source):
        table = _of_control_file(read_ages(source, age=age, where=where, sheet=sheet, **options))
    else:
        table = read_columns(source, age, None, where, sheet, whole=False, **options)
    exchange = Exchange.of(table) if len(table.columns) > 2 else None
    table = table.without_plus_group()
    notes, warnings = list(table.notes), list(table.warnings)
    number = (~np.isnan(table.reads)).sum(1)
    if not (number > 1).any():
        raise InputError(f"{table.name}: no fish has two reads, so there is nothing to compare.")
    used = number == len(table.columns)
    if not used.any():
        used = number > 1
        warnings.append(
            Notice(
                "incomplete_reads",
                "No fish has every read, so the overall figures use all with two or more.",
            )
        )
    if not used.all():
        notes.append(
            f"The overall figures leave out {(~used).sum()} of {len(used)} rows, with gaps."
        )
    if exchange is None:
        notes.append("Two reads that differ have no mode, so the first column is the reference.")
    reads = table.reads[used]
    measures: Any = precision(reads)
    return Agreement(table._replace(notes=notes), reads, tuple(warnings), exchange, **measures)


def _of_control_file(data: ReaderData) -> ReadTable:
    """The reads of a .dat file, with a row for each fish."""
    if (data.count % 1).any() or data.count.sum() * len(data.readers) > MOST_COUNTED_READS:
        raise InputError(
            f"{data.name}: agreement needs counts of whole fish, at most "
            f"{MOST_COUNTED_READS // len(data.readers):,} in all. Give the numbers that were "
            "really read, or use `jaxgrowth ageing readers`."
        )
    reads = np.repeat(data.reads, data.count.astype(int), axis=0)
    present = np.flatnonzero(~np.isnan(reads).all(0))
    columns, reads = tuple(data.readers[j] for j in present), reads[:, present]
    notes = [f"Reads from {', '.join(columns)}."]
    if len(data.data_sets) > 1:
        notes.append(f"The file's {len(data.data_sets)} data sets are pooled.")
    return ReadTable(data.name, columns, reads, notes, [], np.zeros(reads.shape, bool))


@dataclasses.dataclass(frozen=True, eq=False)
class Exchange:
    readers: tuple[str, ...]
    reads: np.ndarray
    """(fish, readers), in whole years, of the fish that have a modal age."""
    modes: Modes
    notes: tuple[str, ...]

    @classmethod
    def of(cls, table: ReadTable) -> Self:
        """From the fish with two reads or more, but for those whose mode is a plus group.

        To leave out every fish with a read in the plus group would hide a reader who reads high.
        """
        repeated = (~np.isnan(table.reads)).sum(1) > 1
        reads, censored = np.floor(table.reads[repeated]), table.in_plus_group[repeated]
        modes = modal_ages(reads)
        keep = ~(censored & (reads == modes.age[:, None])).any(1)
        notes = []
        if (table.reads % 1 > 0).any():
            notes.append("For the modal age, reads are rounded down to whole years.")
        if censored.any():
            notes.append(
                f"The tables by reader leave out only the {(~keep).sum()} fish whose modal age is "
                f"the plus group. They count {censored[keep].sum()} reads of other fish as its "
                "first age."
            )
        return cls(table.columns, reads[keep], Modes(*(a[keep] for a in modes)), tuple(notes))

    def facts(self) -> list[str]:
        rule = (
            f"The modal age is the commonest read, in {len(self.reads)} fish with two reads or "
            f"more. A tie ({self.modes.tied.sum()} fish) goes to the age nearest the fish's mean "
            f"read, and then to the younger ({self.modes.younger.sum()} of them)."
        )
        return [rule, *self.notes]

    def notices(self) -> list[Notice]:
        younger = int(self.modes.younger.sum())
        if younger <= _MANY_TIES * len(self.reads):
            return []
        return [
            Notice(
                "tied_modes",
                f"In {younger} of {len(self.reads)} fish the modal age is only the younger of two "
                "tied ages, which makes every reader seem to read high.",
                "Judge bias by mean_difference in the table of pairs.",
            )
        ]

    def _unused(self, label: str) -> str:
        """A label of ours that no reader has as a name."""
        while label in self.readers:
            label += "_"
        return label

    @functools.cached_property
    def _tables(self) -> dict[str, dict[str, np.ndarray]]:
        """Each reader's measures by modal age, and last those of all readers together."""
        reads = {name: self.reads[:, [j]] for j, name in enumerate(self.readers)}
        reads[self._unused("all")] = self.reads
        return {name: by_modal_age(own, self.modes.age) for name, own in reads.items()}

    def _by_reader(self) -> Columns:
        rows = [{"reader": name, **over_ages(table)} for name, table in self._tables.items()]
        return as_columns(rows)

    def _by_modal_age(self) -> Columns:
        tables = list(self._tables.values())
        readers = np.repeat(np.array(list(self._tables), object), len(tables[0]["n"]))
        return {"reader": readers, **{k: np.concatenate([t[k] for t in tables]) for k in tables[0]}}

    def _wide(self, measure: str) -> Columns:
        columns = {name: table[measure] for name, table in self._tables.items()}
        return {self._unused("modal_age"): np.unique(self.modes.age), **columns}

    def json(self) -> dict[str, Any]:
        tied, younger = int(self.modes.tied.sum()), int(self.modes.younger.sum())
        return {
            "modes": {"fish": len(self.reads), "tied": tied, "younger": younger},
            "by_reader": self._by_reader(),
            "by_modal_age": self._by_modal_age(),
        }

    def sheets(self) -> list[Sheet]:
        title = "Each reader against the modal age: bias in years, CV and agreement in percent"
        sheets = [Sheet("by_reader", title, self._by_reader)]
        for measure, words in _WIDE.items():
            columns = functools.partial(self._wide, measure)
            sheets.append(Sheet(f"modal_{measure}", f"{words}, by modal age", columns, False))
        title = "Every measure, by reader and modal age"
        return [*sheets, Sheet("by_modal_age", title, self._by_modal_age, False)]

    def plot(self) -> Plot:
        caption = (
            "Each reader's mean read, with one SD either side, against the modal age, and the 1:1 "
            "line. An open point is a single fish."
        )
        return Plot("age_bias", caption, lambda: figures("ageing").modal_bias(self._tables))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Agreement(Result):
    """The measures of precision are percentages."""

    _table: ReadTable
    _reads: np.ndarray
    _warnings: tuple[Notice, ...]
    _exchange: Exchange | None
    n: int
    percent_agreement: float
    percent_within_one: float
    ape: float
    acv: float

    @property
    def symmetry(self) -> dict[str, ChiSquare] | None:
        """For two columns, the tests `mcnemar`, `evans_hoenig` and `bowker`."""
        return symmetry(*self._reads.T) if len(self._table.columns) == 2 else None

    def _notices(self) -> list[Notice]:
        """Chiefly the pairs that fail Evans and Hoenig's test, allowing for how many there are."""
        failed = [row for row in self._pairs if row["evans_hoenig_p"] < _LEVEL / len(self._pairs)]
        findings = [
            f"{row['first']} and {row['second']} differ systematically (Evans-Hoenig p = "
            f"{row['evans_hoenig_p']:.2g}): the second less the first averages "
            f"{row['mean_difference']:+.2f}."
            for row in failed
        ]
        if len(failed) > _MOST_PAIRS:
            findings = [
                f"{len(failed)} of the {len(self._pairs)} pairs of readers differ systematically "
                f"(Evans-Hoenig p < {_LEVEL / len(self._pairs):.2g}). The table by reader shows "
                "who reads high or low, and --out writes every pair."
            ]
        ties = self._exchange.notices() if self._exchange else []
        return [*self._warnings, *ties, *(Notice("asymmetric_reads", text) for text in findings)]

    def _shared(self, first: str, second: str) -> np.ndarray:
        reads = self._table.reads[:, [self._table.columns.index(c) for c in (first, second)]]
        return reads[~np.isnan(reads).any(1)]

    @functools.cached_property
    def _pairs(self) -> list[dict[str, Any]]:
        return [
            {
                "first": first,
                "second": second,
                **precision(reads),
                "mean_difference": float(np.diff(reads).mean()),
                **{f"{name}_p": test.p for name, test in symmetry(*reads.T).items()},
            }
            for first, second in itertools.combinations(self._table.columns, 2)
            if len(reads := self._shared(first, second))
        ]

    def _overall(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _json(self) -> dict[str, Any]:
        tests = {name: test._asdict() for name, test in (self.symmetry or {}).items()}
        return {
            **self._overall(),
            **({"symmetry": tests} if tests else {}),
            "columns": self._table.columns,
            "pairs": self._pairs,
            "by_age": by_age(self._reads),
            **(self._exchange.json() if self._exchange else {}),
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        ages, facts = functools.partial(by_age, self._reads), list(self._table.notes)
        sheets = [
            Sheet("precision", "Precision, in percent", lambda: as_columns([self._overall()]))
        ]
        if self._exchange:
            hidden = ("percent_within_one", "mcnemar_p", "bowker_p")
            shown = [key for key in self._pairs[0] if key not in hidden]
            pairs = functools.partial(as_columns, self._pairs, shown)
            summary = Sheet("summary", "Pairs of columns", pairs, len(self._pairs) <= _MOST_PAIRS)
            sheets += [*self._exchange.sheets(), summary]
            facts += self._exchange.facts()
            bias = self._exchange.plot()
        else:
            rows = [{"test": name, **t._asdict()} for name, t in (self.symmetry or {}).items()]
            sheets.append(Sheet("symmetry", "Tests of symmetry", lambda: as_columns(rows)))
            caption = (
                "Fish at each pair of reads, the 1:1 line, and the mean read with one SD either "
                "side."
            )
            draw = drawing("ageing", "age_bias", self._table.columns, self._reads)
            bias = Plot("age_bias", caption, draw)
        sheets += [
            Sheet("pairs", "Every measure for each pair", lambda: as_columns(self._pairs), False),
            Sheet("by_age", "By the age of the first read", ages, False),
        ]
        by_first = Plot(
            "by_age", "Agreement by age.", lambda: figures("ageing").agreement_by_age(ages())
        )
        title = f"Agreement between reads in {self._table.name}"
        return Document(title, facts, self._notices(), sheets, [bias, by_first])
