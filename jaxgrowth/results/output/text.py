"""A document as plain text, which is never wrapped or cut, and so survives a pipe."""

from rich.cells import cell_len

from jaxgrowth.results.output.document import Columns, Document, cell, is_text
from jaxgrowth.tables import printable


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
