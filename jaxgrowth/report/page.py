"""A document as HTML that needs no other file."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from html import escape

from jaxgrowth.report.document import Columns, Document, Sheet, cell, is_text
from jaxgrowth.tables import printable

_MOST_ROWS = 120
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2429; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 2rem 0 .4rem } p { margin: .3rem 0 }
.warning { background: #fff4dd; border-left: 4px solid #d98200; padding: .5rem .8rem }
.scroll { overflow: auto; max-height: 32rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #dde2e6; white-space: nowrap }
figure { margin: 2rem 0 } img { max-width: 100% } figcaption, footer { color: #55616b }
footer { margin-top: 2rem; overflow-wrap: anywhere }
"""


def fragment(document: Document, tables: Sequence[tuple[Sheet, Columns]]) -> str:
    """The title, the warnings, the facts and the given tables."""
    parts = [f"<h1>{_text(document.title)}</h1>"]
    parts += [f'<p class="warning"><b>Warning:</b> {_text(w)}</p>' for w in document.warnings]
    parts += [f"<p>{_text(fact)}</p>" for fact in document.facts]
    parts += [f"<h2>{_text(sheet.title)}</h2>{_table(sheet, columns)}" for sheet, columns in tables]
    return "\n".join(parts)


def page(
    document: Document,
    tables: Sequence[tuple[Sheet, Columns]],
    images: Mapping[str, bytes],
    footer: Sequence[str],
) -> str:
    """The whole report. `images` holds each plot's PNG by name."""
    figures = [
        f'<figure><img alt="{_text(plot.caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(images[plot.name]).decode()}">'
        f"<figcaption>{_text(plot.caption)}</figcaption></figure>"
        for plot in document.plots
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(document.title)}</title><style>{_STYLE}</style>",
            fragment(document, [pair for pair in tables if pair[0].brief]),
            *figures,
            *(f"<h2>{_text(s.title)}</h2>{_table(s, c)}" for s, c in tables if not s.brief),
            f"<footer>{''.join(f'<p>{_text(line)}</p>' for line in footer)}</footer></html>",
        ]
    )


def _table(sheet: Sheet, columns: Columns) -> str:
    shown = {name: list(itertools.islice(values, _MOST_ROWS)) for name, values in columns.items()}
    sides = ["left" if is_text(values) else "right" for values in shown.values()]

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side}">{_text(cell(value))}</{tag}>'
                for value, side in zip(cells, sides, strict=True)
            )
        )

    body = "".join(row("td", cells) for cells in zip(*shown.values(), strict=True))
    rows = max(map(len, columns.values()), default=0)
    more = f"<p>The first {_MOST_ROWS} of {rows} rows; {_text(sheet.name)}.csv has them all.</p>"
    table = f'<div class="scroll"><table>{row("th", list(shown))}{body}</table></div>'
    return table + more * (rows > _MOST_ROWS)


def _text(text: str) -> str:
    return escape(printable(text))
