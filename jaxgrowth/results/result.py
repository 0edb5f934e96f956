"""What every result can do: print, show in a notebook, tabulate, draw and write itself.

What only some can do is declared here too, as a mixin and as protocols.
"""

import abc
import importlib
import json
import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from jaxgrowth.engine.contract.protocols import Described
from jaxgrowth.errors import unknown
from jaxgrowth.notices import Notice, texts
from jaxgrowth.results.archive import write_archive
from jaxgrowth.results.output.document import Columns, Document, as_text
from jaxgrowth.results.output.folder import write_folder
from jaxgrowth.results.output.page import notebook_cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(abc.ABC):
    """A subclass supplies its JSON and its `Document`; every form of output follows from those."""

    @abc.abstractmethod
    def _json(self) -> Mapping[str, Any]:
        """The JSON document, which may still hold arrays and NaN."""

    @abc.abstractmethod
    def _document(self) -> Document: ...

    @property
    def ok(self) -> bool:
        """Whether the result is usable. The command line exits with 1 if not."""
        return True

    @property
    def warnings(self) -> list[str]:
        """What to know before using the result. If it did not succeed, the first says why."""
        return texts(self._notices())

    def _notices(self) -> list[Notice]:
        """The warnings as records."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain values, with None for NaN and infinity."""
        return plain(self._json())

    def to_frame(self, name: str | None = None) -> "pd.DataFrame":
        """The main table, or another by the name of its CSV file."""
        return frame(_pick("table", self._document().sheets, name).columns())

    def plot(self, name: str | None = None) -> "Figure":
        """The main figure, or another by the name of its PNG file."""
        return _pick("figure", self._document().plots, name).draw()

    def write(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables, the figures, `result.json` and `report.html` into a folder."""
        write_folder(self._document(), as_json(self), out, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self._document())

    def _repr_html_(self) -> str:
        return notebook_cell(self._document())


class Estimated(abc.ABC):
    """What fits and posteriors share, alone or as a batch: a model, its data, and saving."""

    model: Any
    data: Any
    _kind: ClassVar[str]
    """The name of this class in saved files."""

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        write_archive(path, self._kind, self._content(), overwrite=overwrite)

    @property
    @abc.abstractmethod
    def _batched(self) -> bool: ...

    @abc.abstractmethod
    def _content(self) -> dict[str, Any]:
        """All that is saved, `_store` included."""

    @staticmethod
    def _store(model: Any, data: Any) -> dict[str, Any]:
        """The model and data for a saved file. Users' own models are code, and are left out."""
        return {"model": describe(model)}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Any, Any]:
        """The inverse of `_store`."""
        return content["model"], None


@runtime_checkable
class ByGroup(Protocol):
    """A result that holds one of those for each group."""

    by: str
    groups: dict[str, Any]
    left_out: dict[str, str]
    _unassigned: Any
    """None, or the record of the fish of unknown group, with their `label`."""


@runtime_checkable
class Predicts(Protocol):
    def predict(self, *points: Any, **options: Any) -> "pd.DataFrame":
        """The fitted curve, at an `age` or at a `length`."""


@runtime_checkable
class ListsFish(Protocol):
    def fish(self) -> "pd.DataFrame":
        """A row for each fish that was fitted."""


@runtime_checkable
class HasPredictiveCheck(Protocol):
    def check(self, **options: Any) -> dict[str, float]:
        """A posterior predictive p-value, and the numbers behind it."""


def parts(result: Any) -> Mapping[str, Any]:
    """Each group's result by its label, or the one result with none."""
    return result.groups if isinstance(result, ByGroup) else {"": result}


def frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(dict(columns))


def figures(package: str) -> Any:
    """A package's module of figures. Ask only when drawing, since matplotlib is slow to import."""
    return importlib.import_module(f"jaxgrowth.{package}.figures")


def drawing(package: str, name: str, *args: Any) -> Callable[[], "Figure"]:
    """A call of one of those figures, for later."""
    return lambda: getattr(figures(package), name)(*args)


def as_json(result: Result) -> str:
    """One strict JSON document."""
    return json.dumps(result.to_dict(), allow_nan=False, indent=1)


def plain(value: Any) -> Any:
    """Nested arrays, tuples and mappings as what JSON can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _pick(kind: str, items: Any, name: str | None) -> Any:
    for item in items:
        if name in (None, item.name):
            return item
    raise unknown(kind, name, [item.name for item in items] or ["(this result has none)"])


def describe(model: Any) -> dict[str, Any]:
    """A model's options. A saved result of a user's own model holds only these."""
    if isinstance(model, dict):
        return model
    return model.describe() if isinstance(model, Described) else {"name": type(model).__name__}
