"""A document as a folder of CSV tables, PNG figures, `result.json` and `report.html`."""

import hashlib
import importlib.metadata
import io
import json
import os
import platform
import shlex
import tempfile
from pathlib import Path

from jaxgrowth import inputs
from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.results.output.document import Document
from jaxgrowth.results.output.page import MOST_ATTACHED_BYTES, page
from jaxgrowth.tables import atomic_write, write_csv

RECEIPT = ".jaxgrowth-output.json"
ALWAYS = ("report.html", "result.json")


def check_free(
    out: str | os.PathLike[str], command: str | None, names: tuple[str, ...] = ALWAYS
) -> None:
    """Refuse to replace any of `names`, unless the same command wrote it and it is unedited."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output needs a folder.")
    try:
        receipt = json.loads((folder / RECEIPT).read_text(encoding="utf-8"))
        own = dict(receipt["files"]) if command and receipt["command"] == command else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        own = {}
    for name in names:
        path = folder / name
        if path.exists() and not (path.is_file() and own.get(name) == _digest(path)):
            raise InputError(
                f"{path} already exists. Choose another folder, or allow it to be replaced "
                "(--overwrite, or overwrite=True)."
            )


def write_folder(
    document: Document,
    result_json: str,
    out: str | os.PathLike[str],
    *,
    command: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write everything in `document`. `command` is the command line that reproduces it."""
    folder = Path(out)
    names = (
        *ALWAYS,
        *(f"{sheet.name}.csv" for sheet in document.sheets),
        *(f"{plot.name}.png" for plot in document.plots),
        *(f"{passage.name}.txt" for passage in document.passages),
    )
    for name in (*names, RECEIPT):
        inputs.require_unread(folder / name)
    check_free(folder, command, () if overwrite else names)
    tables = [(sheet, sheet.columns()) for sheet in document.sheets]
    files = {f"{passage.name}.txt": passage.text().encode() for passage in document.passages}
    for plot in document.plots:
        plot.draw().savefig(buffer := io.BytesIO(), format="png", dpi=120)
        files[f"{plot.name}.png"] = buffer.getvalue()
    versions = (
        f"jaxgrowth {__version__}, JAX {importlib.metadata.version('jax')}, "
        f"Python {platform.python_version()}"
    )

    for name, content in files.items():
        _write(folder / name, content)
    for sheet, columns in tables:
        write_csv(dict(columns), path := folder / f"{sheet.name}.csv")
        if path.stat().st_size <= MOST_ATTACHED_BYTES:
            files[path.name] = path.read_bytes()
    report = page(document, tables, files, [*_reproduction(command), versions])
    _write(folder / "result.json", result_json.encode())
    _write(folder / "report.html", report.encode(errors="backslashreplace"))
    receipt = {"version": 1, "command": command, "files": {n: _digest(folder / n) for n in names}}
    _write(folder / RECEIPT, json.dumps(receipt).encode())


def write_report(
    document: Document, path: Path, *, command: str | None = None, overwrite: bool = False
) -> None:
    """Write the report alone. It holds its own figures and tables."""
    with tempfile.TemporaryDirectory() as folder, inputs.writing(path, "report", overwrite):
        write_folder(document, "", folder, command=command)
        _write(path, Path(folder, "report.html").read_bytes())


def _reproduction(command: str | None) -> list[str]:
    """The command, and a digest of each file that it names, so that others can check theirs."""
    if not command:
        return []
    named = dict.fromkeys(word.rpartition("=")[2] for word in shlex.split(command)[1:])
    files = [name for name in named if os.path.isfile(name)]  # noqa: PTH113
    return [command, *(f"{name} has the SHA-256 digest {_digest(Path(name))}." for name in files)]


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
