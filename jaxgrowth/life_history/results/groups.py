"""A life history for each group, fitted on its own."""

import dataclasses
import itertools
import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.unassigned import Unassigned
from jaxgrowth.growth.results.groups import GroupResults, _stack
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.options import LifeHistory
from jaxgrowth.life_history.results import storage, synthesis, tables
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.life_history.results.mixture import Louis
from jaxgrowth.notices import texts
from jaxgrowth.results.archive import write_archive
from jaxgrowth.results.output.document import Document, Passage
from jaxgrowth.results.result import frame

_MOST_DRAWN = 8


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LifeHistoryGroups(GroupResults):
    """`groups` holds each group's fit or posterior, by label."""

    model: LifeHistory
    _louis: Louis | None = dataclasses.field(default=None, kw_only=True)
    _kind: ClassVar[str] = "life-history-groups"

    def predict(self, age: Any, *, at: Any = None) -> Any:  # type: ignore[override]
        """Each converged group's `predict`, with a column for the group."""
        return frame(_stack({k: tables.at_age(fit, age, at) for k, fit in self._good.items()}))

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        if self._sampled or not self.ok:
            raise InputError("Lines for Stock Synthesis need fits that converged.")
        return {k: synthesis.source(fit, units) for k, fit in self._good.items()}, self.by

    def _with_intervals(self, *settings: Any) -> Self:
        if not self._louis:
            return super()._with_intervals(*settings)
        known = {
            label: dataclasses.replace(fit, _solution=self._louis.known[label], _checked=fit.checks)
            for label, fit in self.groups.items()
        }
        fits = {label: fit._with_intervals(*settings) for label, fit in known.items()}
        return dataclasses.replace(self, groups=self._louis.widened(fits))

    def _mixture(self) -> list[str]:
        if not (mixed := self._unassigned):
            return []
        shares = ", ".join(f"{label} {share:.3g}" for label, share in mixed.shares.items())
        return [
            f"Fish of {self.by} {mixed.label} belong to one of the other groups, with the odds "
            f"{shares}. Each counts in a group by its probability of being of it."
        ]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        content = {
            "by": self.by,
            "left_out": list(self.left_out.items()),
            "groups": [(label, result._content()) for label, result in self.groups.items()],
            "unassigned": self._unassigned and self._unassigned.stored(),
            "warnings": self._warnings,
            **storage.stored(self.model, LifeData(self.data)),
        }
        write_archive(path, self._kind, content, overwrite=overwrite)

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        kind: Any = LifeHistoryFit
        if "runs" in content["groups"][0][1]:
            from jaxgrowth.life_history.results.posterior import LifeHistoryPosterior as kind
        model, data = storage.restored(content)
        groups = {label: kind._load(saved) for label, saved in content["groups"]}
        mixed = Unassigned.restored(content.get("unassigned"))
        if kind is LifeHistoryFit:
            members = mixed.members if mixed else {}
            groups = {
                label: dataclasses.replace(fit, _by=content["by"], _unknown=members.get(label))
                for label, fit in groups.items()
            }
        more = (dict(content["left_out"]), None, mixed, tuple(content.get("warnings", ())))
        return cls(model, data.fish, content["by"], groups, (), *more)

    def _document(self) -> Document:
        documents = {label: result._document() for label, result in self.groups.items()}
        sheets = self._sheets(documents)
        # Like lines stand together, and one that holds for every group is said once.
        said: dict[str, list[str]] = {}
        for lines in itertools.zip_longest(*(document.facts for document in documents.values())):
            for label, line in zip(documents, lines, strict=True):
                said.setdefault(line, []).append(label)
        facts = [
            f"{self.by} {', '.join(labels)}: " * (len(labels) < len(documents)) + line
            for line, labels in said.items()
            if line
        ]
        facts += texts(self.data.origin.notes) if self.data.origin else ()
        facts += self._mixture()
        drawn = list(documents.items())[:_MOST_DRAWN]
        if len(drawn) < len(documents):
            facts.append(f"Only the first {_MOST_DRAWN} groups have figures and methods.")
        plots = [
            plot.of_group(i, f"{self.by} {label}")
            for i, (label, document) in enumerate(drawn, 1)
            for plot in document.plots
        ]
        passages = [
            Passage(f"methods_{i}", f"Methods for {self.by} {label}", passage.text)
            for i, (label, document) in enumerate(drawn, 1)
            for passage in document.passages[:1]
        ]
        if passages:
            passages.append(self._passage())
        name = self.data.origin.name if self.data.origin else "the data"
        title = f"Life histories from {name}, by {self.by}"
        return Document(title, facts, self._notices(), sheets, plots, passages)
