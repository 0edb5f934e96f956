"""Writing files whole or not at all, and keeping users' text inert."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxgrowth import inputs
from jaxgrowth.errors import InputError

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it only if the block succeeds.

    The temporary name is hidden and keeps the suffix, for writers that choose a format by it.
    """
    target = Path(path)
    inputs.require_unread(target)
    temporary = target.parent / f".partial-{uuid.uuid4().hex}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {printable(str(target))}: {error.strerror or error}. Close it if it "
            "is open in another program, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_csv(frame: Any, path: str | os.PathLike[str]) -> None:
    """Write a data frame or mapping of columns as UTF-8 CSV, without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    import pandas as pd

    if hasattr(frame, "get_columns"):  # polars
        frame = frame.to_dict(as_series=False)
    safe = pd.DataFrame(frame).copy(deep=False)
    for j, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "fiubM":
            safe.isetitem(j, safe.iloc[:, j].astype(object).map(_inert))
    with atomic_write(path) as temporary:
        # With CRLF as the row ending, a cell that holds either character is quoted.
        safe.rename(columns=_inert).to_csv(
            temporary, index=False, lineterminator="\r\n", errors="backslashreplace"
        )


def _inert(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        return "'" + value
    return value


def safe_name(text: str) -> str:
    """`text` as part of a file name on any system.

    Text that had to change gets a digest of the original, and so does text with capitals,
    since many file systems would take `F` and `f` for the same file.
    """
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,59}", text) and not _WINDOWS_DEVICE.fullmatch(text):
        return text
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:40] or "_"
    return f"{stem}+{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:10]}"


def printable(text: str) -> str:
    """`text` with control characters, line breaks and direction overrides shown as escapes."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )
