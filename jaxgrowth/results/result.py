"""What every result can do: print, show in a notebook, tabulate, draw and write itself."""

import abc
import importlib
import json
import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrowth.errors import unknown
from jaxgrowth.notices import Notice, texts
from jaxgrowth.results.output.document import Columns, Document
from jaxgrowth.results.output.folder import write_folder
from jaxgrowth.results.output.page import notebook_cell
from jaxgrowth.results.output.text import as_text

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


def frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(dict(columns))


def drawing(family: str, name: str, *args: Any) -> Callable[[], "Figure"]:
    """A call of one of a family's `figures`, which waits because matplotlib is slow to import."""
    return lambda: getattr(importlib.import_module(f"jaxgrowth.{family}.figures"), name)(*args)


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
    return getattr(model, "describe", lambda: {"name": type(model).__name__})()
