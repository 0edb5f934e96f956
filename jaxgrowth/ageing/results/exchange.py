"""The part of an agreement report that sets three or more readers against the modal age."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from jaxgrowth.ageing.data.columns import ReadTable
from jaxgrowth.ageing.data.modal import Modes, by_modal_age, modal_ages, over_ages
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Plot, Sheet
from jaxgrowth.results.result import drawing

_MANY_TIES = 0.2
"""The share of fish, taken at the younger of two ages, that adds 0.1 years or more to a bias."""
_WIDE = {
    "n": "Number of reads",
    "bias": "Bias in years",
    "cv": "CV in percent",
    "percent_agreement": "Percent agreement",
}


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
        return {key: [row[key] for row in rows] for key in rows[0]}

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
        return Plot("age_bias", caption, lambda: drawing("ageing", "modal_bias", self._tables)())
