"""A life history for each group, fitted on its own."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self

from jaxgrowth.errors import InputError
from jaxgrowth.growth.results.groups import GroupResults, _joined
from jaxgrowth.life_history.data.specimens import LifeData, LifeGroups
from jaxgrowth.life_history.model.options import LifeHistory
from jaxgrowth.life_history.results import storage, synthesis
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.notices import texts
from jaxgrowth.results import calls
from jaxgrowth.results.archive import write_archive
from jaxgrowth.results.output.document import Document, Passage, Plot, Sheet
from jaxgrowth.tables import cells, printable

_MALE = ("m", "male", "males", "macho")
_MOST_DRAWN = 8


class LifeHistoryGroups(GroupResults):
    """`groups` holds each group's fit or posterior, by label."""

    model: LifeHistory
    _kind: ClassVar[str] = "life-history-groups"

    def predict(self, age: Any) -> Any:  # type: ignore[override]
        """Each converged group's `predict`, with a column for the group."""
        import pandas as pd

        each = {label: fit.predict(age) for label, fit in self._good.items()}
        return pd.concat(each, names=["group"]).reset_index(0).reset_index(drop=True)

    def stock_synthesis(self, max_age: int | None = None) -> str:
        """Each converged group's lines, with the same growth ages and oldest age in all."""
        oldest = max((f._plan.oldest for f in self._good.values() if f._plan.aged), default=None)
        last, kin = oldest if max_age is None else max_age, list(self._good.values())
        return "\n".join(
            f"# {printable(self.by)} {printable(label)}\n"
            + synthesis.lines(fit, last, cells.fold(label) in _MALE, kin)
            for label, fit in self._good.items()
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        content = {
            "by": self.by,
            "left_out": list(self.left_out.items()),
            "groups": [(label, result._content()) for label, result in self.groups.items()],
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
        return cls(model, data.fish, content["by"], groups, (), dict(content["left_out"]))

    def _document(self) -> Document:
        documents = {label: result._document() for label, result in self.groups.items()}
        by_name: dict[str, dict[str, Sheet]] = {}
        for label, document in documents.items():
            for sheet in document.sheets:
                by_name.setdefault(sheet.name, {})[label] = sheet
        sheets = [
            dataclasses.replace(next(iter(each.values())), columns=functools.partial(_joined, each))
            for each in by_name.values()
        ]
        sheets.insert(1, Sheet("groups", "Groups", self._overview))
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
        drawn = list(documents.items())[:_MOST_DRAWN]
        if len(drawn) < len(documents):
            facts.append(f"Only the first {_MOST_DRAWN} groups have figures and methods.")
        plots = [
            Plot(f"{plot.name}_{i}", f"{self.by} {label}: {plot.caption}", plot.draw)
            for i, (label, document) in enumerate(drawn, 1)
            for plot in document.plots
        ]
        passages = [
            Passage(f"methods_{i}", f"Methods for {self.by} {label}", passage.text)
            for i, (label, document) in enumerate(drawn, 1)
            for passage in document.passages[:1]
        ]
        if passages:
            title = "For Stock Synthesis"
            passages.append(Passage("stock_synthesis", title, self.stock_synthesis, verbatim=True))
        name = self.data.origin.name if self.data.origin else "the data"
        title = f"Life histories from {name}, by {self.by}"
        return Document(title, facts, self._notices(), sheets, plots, passages)


def _each(call: Callable[..., Any], model: Any, data: LifeGroups, share: Any, **given: Any) -> Any:
    if not isinstance(model, LifeHistory):
        raise InputError("These groups take a life-history model, such as LifeHistory().")
    if share:
        raise InputError("Life histories are fitted to each group alone, and share nothing.")
    results, left_out = {}, {}
    for label, fish in data.groups.items():
        try:
            results[label] = call(model, fish, **given)
        except InputError as error:
            left_out[label] = str(error)
    if not results:
        raise InputError(next(iter(left_out.values())))
    return LifeHistoryGroups(model, data.everyone.fish, data.by, results, (), left_out)


fit_groups = functools.partial(_each, calls.fit)


def sample_groups(*arguments: Any, **options: Any) -> Any:
    from jaxgrowth.results.sampling import sample

    return _each(sample, *arguments, **options)


def compare_groups(*_: Any, **__: Any) -> NoReturn:
    raise InputError("Life histories are not compared between groups. Compare their growth.")
