"""A document as HTML that needs no other file: a whole page, or a cell of a notebook."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from html import escape

from jaxgrowth.results.output.document import Columns, Document, Passage, Sheet, cell, is_text
from jaxgrowth.tables import printable

MOST_ATTACHED_BYTES = 2**21
_MOST_ROWS, _LONGEST_UNWRAPPED = 120, 40
# Scoped, and with no colour for ordinary text, so that it suits a notebook of any theme.
_STYLE = """
.jaxgrowth h1 { font-size: 1.4em } .jaxgrowth h2 { font-size: 1.1em; margin: 1.6em 0 .4em }
.jaxgrowth p { margin: .3em 0 }
.jaxgrowth .warning { background: #f0a02026; border-left: 4px solid #d98200; padding: .5em .8em }
.jaxgrowth .scroll { overflow: auto; max-height: 32em; margin-bottom: .6em }
.jaxgrowth .scroll.whole { max-height: none }
.jaxgrowth table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-left: 0 }
.jaxgrowth :is(th, td) { padding: .15em .7em; border-bottom: 1px solid #8884; white-space: nowrap }
.jaxgrowth td { vertical-align: top } .jaxgrowth td.prose { white-space: normal; min-width: 16em }
"""
_PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2429; max-width: 84rem; margin: 2rem auto;
       padding: 0 1rem }
p, figure { max-width: 62rem }
figure { margin: 2rem 0 } img { max-width: 100% } figcaption, footer { color: #55616b }
footer { overflow-wrap: anywhere }
"""


def notebook_cell(document: Document) -> str:
    """What the terminal shows, as HTML."""
    brief = [_table(sheet, sheet.columns()) for sheet in document.sheets if sheet.brief]
    # The last two classes stop Jupyter from typesetting users' dollar signs as mathematics.
    opening = '<div class="jaxgrowth tex2jax_ignore mathjax_ignore">'
    return "\n".join([f"<style>{_STYLE}</style>", opening, *_heading(document), *brief, "</div>"])


def page(
    document: Document,
    tables: Sequence[tuple[Sheet, Columns]],
    files: Mapping[str, bytes],
    footer: Sequence[str],
) -> str:
    """The whole report. `files` holds each PNG and passage, and any CSV to attach, by name."""

    def address(name: str, kind: str) -> str:
        return f"data:{kind};base64,{base64.b64encode(files[name]).decode()}"

    def table(sheet: Sheet, columns: Columns) -> str:
        name = f"{sheet.name}.csv"
        link = _text(name)
        if name in files:
            link = f'<a download="{link}" href="{address(name, "text/csv")}">{link}</a>'
        return _table(sheet, columns, link)

    figures = [
        f'<figure><img src="{address(plot.name + ".png", "image/png")}" '
        f'alt="{_text(plot.caption)}">'
        f"<figcaption>{_text(plot.caption)}</figcaption></figure>"
        for plot in document.plots
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(document.title)}</title><style>{_PAGE_STYLE}{_STYLE}</style>",
            '<body class="jaxgrowth">',
            *_heading(document),
            *(table(sheet, columns) for sheet, columns in tables if sheet.brief),
            *figures,
            *(_passage(each, files[f"{each.name}.txt"].decode()) for each in document.passages),
            *(table(sheet, columns) for sheet, columns in tables if not sheet.brief),
            "<footer><h2>To reproduce this</h2>",
            *(f"<p>{_text(line)}</p>" for line in footer),
            "</footer></body></html>",
        ]
    )


def _heading(document: Document) -> list[str]:
    return [
        f"<h1>{_text(document.title)}</h1>",
        *([_table(document.lead, document.lead.columns())] if document.lead else []),
        *(f'<p class="warning"><b>Warning:</b> {_text(str(w))}</p>' for w in document.warnings),
        *(f"<p>{_text(fact)}</p>" for fact in document.facts),
    ]


def _passage(passage: Passage, text: str) -> str:
    lines = [_text(line) for line in text.splitlines()]
    body = "<p>{}</p>".format("</p><p>".join(lines))
    if passage.verbatim:
        body = '<pre class="scroll">{}</pre>'.format("\n".join(lines))
    return f"<h2>{_text(passage.title)}</h2>{body}"


def _table(sheet: Sheet, columns: Columns, link: str = "") -> str:
    shown = {name: list(itertools.islice(values, _MOST_ROWS)) for name, values in columns.items()}
    sides = ["left" if is_text(values) else "right" for values in shown.values()]

    def entry(tag: str, value: object, side: str) -> str:
        kind = ' class="prose"' if len(text := cell(value)) > _LONGEST_UNWRAPPED else ""
        return f'<{tag}{kind} style="text-align:{side}">{_text(text)}</{tag}>'

    def row(tag: str, cells: Sequence[object]) -> str:
        entries = (entry(tag, value, side) for value, side in zip(cells, sides, strict=True))
        return f"<tr>{''.join(entries)}</tr>"

    body = "".join(row("td", cells) for cells in zip(*shown.values(), strict=True))
    rows = max(map(len, columns.values()), default=0)
    note = f"The first {_MOST_ROWS} of {rows} rows. " * (rows > _MOST_ROWS)
    note += f"The whole table: {link}" * bool(link)
    box = "scroll whole" if sheet.brief else "scroll"
    return (
        f'<h2>{_text(sheet.title)}</h2><div class="{box}"><table>{row("th", list(shown))}{body}'
        f"</table></div>{f'<p>{note}</p>' if note else ''}"
    )


def _text(text: str) -> str:
    return escape(printable(text))
