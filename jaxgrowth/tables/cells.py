"""What the text of one cell means: a number, a missing value or a label."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

# Variable width: one long comment does not widen a million cells.
TEXT = np.dtypes.StringDType()
MISSING_CODES = (-99.0, -999.0, -9999.0, -99999.0, -99.9, -999.9, -999.99)
_NO_LABEL = frozenset(["", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "-999"])
# These cannot be numbers, but can be the name of a group.
_NO_NUMBER = _NO_LABEL | {"-", "--", "\u2013", "\u2014", "?", "none", "nd", "n.d.", "missing"}

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")
# Full-width forms, from East Asian keyboards, and the typographic minus.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
# The common case, where a point cannot be a thousands separator.
_PLAIN_DECIMAL = re.compile(r"-?[0-9]{1,20}\.(?:[0-9]{1,2}|[0-9]{4,})")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+(?:[{mark}]\d*)?)"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}
_AGE, _YEARS = r"(\d{1,9}(?:[.,]\d+)?)", "(?: ?(?:y|yrs?|years?|anos|ans))?"
_OR_MORE = re.compile(
    rf"(?:(?:>|gt|over|older than) ?{_AGE}|(?:>=|=>|\+|ge|plus) ?{_AGE}|{_AGE}{_YEARS}[ _-]?"
    r"(?:\(?\+\+?\)?(?:gp|gr|group)?|p|pg|gp|plus(?: ?group)?"
    rf"|(?:and|or|&|et|ou|y|o|und|oder) ?(?:older|over|above|more|up|plus|mas|mais|alter|\+)))"
    + _YEARS
)


def tidy(text: str) -> str:
    """The text without invisible characters, and with single spaces between words only."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def _plain(text: str) -> str:
    return tidy(text if text.isascii() else text.translate(_TO_ASCII))


def fold(text: str) -> str:
    """The same key for spellings that differ only by case, spaces or a whole number's `.0`."""
    text = _plain(text).casefold()
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) if text.endswith("0") else text


def unaccented(text: str) -> str:
    """The text in lower case, without its accents."""
    letters = unicodedata.normalize("NFKD", _plain(text).casefold())
    return "".join(c for c in letters if not unicodedata.combining(c))


def key(name: str) -> str:
    """A name's letters and digits alone: `Fork length (cm)` gives `forklengthcm`."""
    return re.sub(r"[\W_]", "", unaccented(name))


def is_missing_label(text: str) -> bool:
    return fold(text) in _NO_LABEL


def is_missing_number(text: str) -> bool:
    return fold(text) in _NO_NUMBER


def readings(text: str) -> tuple[float | None, float | None]:
    """The cell's value with a decimal point and with a decimal comma; None where it has none."""
    if _PLAIN_DECIMAL.fullmatch(text):
        return float(text), None
    text = _plain(text)
    return _read(text, "."), _read(text, ",")


def _read(text: str, mark: str) -> float | None:
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else None


def plain_number(text: str) -> float | None:
    """The cell's value with a decimal point or, failing that, with a decimal comma."""
    point, comma = readings(text)
    return comma if point is None else point


def or_more(text: str) -> str | None:
    """The least value that a cell such as `10+`, `>=10` or `>9` allows; None for other cells."""
    if not (found := _OR_MORE.fullmatch(unaccented(text.replace("\u2265", ">=")))):
        return None
    above, *least = found.groups()
    if above is None:
        return next(filter(None, least))
    return str(int(above) + 1) if above.isdecimal() else above


def is_number(text: str) -> bool:
    return readings(text) != (None, None)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: `1,5` proves a comma, `1,500` nothing."""
    pairs = (readings(text) for text in texts if "," in text or "." in text)
    return {"," if p is None else "." for p, c in pairs if (p is None) != (c is None)}


def as_text(value: object) -> str:
    """A typed cell of a workbook or frame, as a spreadsheet would show it."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def quoted(text: str) -> str:
    """Users' text for a message: short, and with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[str], most: int = 20) -> str:
    shown = [quoted(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def flag(name: str, value: str) -> str:
    """A flag as it must be typed, for advice."""
    return f"--{name} " + (value if re.fullmatch(r"[\w.,=+-]+", value) else f'"{value}"')
