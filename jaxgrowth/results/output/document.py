"""What a result has to say, wherever it is shown, and its plain text for a terminal."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from jaxgrowth.notices import Notice
from jaxgrowth.tables import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = Mapping[str, Any]
"""Equally long sequences, by heading."""


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table, written as `name`.csv. Its columns are computed only when it is used."""

    name: str
    title: str
    columns: Callable[[], Columns]
    brief: bool = True
    """Whether it belongs in the terminal too."""


@dataclasses.dataclass(frozen=True)
class Plot:
    """A figure, written as `name`.png and drawn only when it is used."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]

    def of_group(self, number: int, group: str) -> "Plot":
        """As one group's, with the `group` in its caption and above the figure."""

        def draw() -> "Figure":
            figure = self.draw()
            figure.suptitle(printable(group), parse_math=False)
            return figure

        return Plot(f"{self.name}_{number}", f"{group}: {self.caption}", draw)


@dataclasses.dataclass(frozen=True)
class Passage:
    """Text for the report alone, with a line for each paragraph, written as `name`.txt."""

    name: str
    title: str
    text: Callable[[], str]
    verbatim: bool = False


@dataclasses.dataclass(frozen=True)
class Document:
    """All text is plain. Each renderer escapes it for its own medium."""

    title: str
    facts: Sequence[str] = ()
    """Sentences on the data, the model and the outcome."""
    warnings: Sequence[Notice] = ()
    sheets: Sequence[Sheet] = ()
    plots: Sequence[Plot] = ()
    passages: Sequence[Passage] = ()
    lead: Sheet | None = None
    """A small table for the top of the page. The terminal has it in the other tables."""


def cell(value: Any) -> str:
    """A value as people read it: five significant figures, and a dash for none."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.5g}"
    return str(value)


def is_text(values: Any) -> bool:
    """Whether a column is aligned left."""
    return any(isinstance(value, str) for value in values)


def records(columns: Columns) -> list[dict[str, Any]]:
    """A mapping for each row."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_columns(rows: Sequence[Mapping[str, Any]], keys: Sequence[str] = ()) -> dict[str, Any]:
    """The inverse of `records`, for these keys or else those of the first row. A gap is NaN."""
    return {key: [row.get(key, math.nan) for row in rows] for key in keys or rows[0]}


def square(names: list[str], matrix: Any) -> Columns:
    """A matrix with a row and a column for each parameter."""
    return {"parameter": names, **dict(zip(names, matrix, strict=True))}


def as_text(document: Document, *, warnings: bool = True) -> str:
    """The title, the facts, the brief tables, and the warnings unless they are shown elsewhere."""
    parts = ["\n".join(printable(line) for line in (document.title, *document.facts))]
    brief = [sheet for sheet in document.sheets if sheet.brief]
    for sheet in brief:
        heading = f"{printable(sheet.title)}\n" if len(brief) > 1 else ""
        parts.append(heading + table(sheet.columns()))
    if warnings and document.warnings:
        parts.append("\n".join(printable(f"Warning: {each}") for each in document.warnings))
    return "\n\n".join(parts)


def table(columns: Columns) -> str:
    """Aligned columns under their headings."""
    blocks = []
    for heading, values in columns.items():
        cells = [printable(str(heading)), *(printable(cell(value)) for value in values)]
        width, left = max(map(cell_len, cells)), is_text(values)
        gaps = [" " * (width - cell_len(text)) for text in cells]
        blocks.append([c + g if left else g + c for c, g in zip(cells, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*blocks, strict=True))
