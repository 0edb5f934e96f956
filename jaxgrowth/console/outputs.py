"""A command's outputs, checked and locked before it reads or fits anything."""

import contextlib
import hashlib
import itertools
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxgrowth import inputs
from jaxgrowth.errors import InputError

FILES = ("save", "report", "write")
"""The flags that name a file to write."""

_FOLDER_KINDS = (".csv", ".png", ".svg", ".pdf", ".txt")


@contextlib.contextmanager
def claimed(flags: Mapping[str, Any], command: str, tables: Collection[str] = ()) -> Iterator[None]:
    """Refuse outputs that clash with an input, each other, another command or an existing file.

    `tables` are the files that --out will write besides its report, if those are known.
    """
    files = {f"--{name}": Path(flags[name]) for name in FILES if flags.get(name)}
    out = Path(flags["out"]) if flags.get("out") else None
    if not (files or out):
        yield
        return
    from jaxgrowth.results.output.folder import ALWAYS, RECEIPT, check_free

    names = (*ALWAYS, RECEIPT, *tables)
    _require_apart(files | ({"--out": out} if out else {}))
    for flag, path in files.items():
        if path.is_dir():
            raise InputError(f"{flag} needs the name of a file, and {path} is a folder.")
        if path.exists() and not path.is_file():
            raise InputError(f"{flag} needs the name of a file, and {path} is a device or a pipe.")
        if out and _place(path).parent == _place(out):
            name = _place(path).name
            if name in names or (not tables and name.endswith(_FOLDER_KINDS)):
                raise InputError(
                    f"{flag} {path} is among the names that --out may write. Choose another name, "
                    "or a place outside that folder."
                )
        inputs.reserve(path, flag)
    if out:
        for name in names:
            inputs.reserve(out / name, "--out")
    for name, value in flags.items():
        if isinstance(value, Path) and name not in (*FILES, "out"):
            inputs.note(value)

    overwrite = flags.get("overwrite", False)
    with contextlib.ExitStack() as locks:
        if out:
            check_free(out, command, ())  # that it is no file
            locks.enter_context(_locked(out / "report.html", out))
            check_free(out, command, () if overwrite else ALWAYS)
        for path in files.values():
            locks.enter_context(_locked(path, path))
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")
        yield


def _place(path: Path) -> Path:
    """The same for every spelling of a path, on file systems that ignore case too."""
    return Path(os.path.realpath(path).casefold())


def _require_apart(outputs: Mapping[str, Path]) -> None:
    for (flag, path), (other_flag, other) in itertools.permutations(outputs.items(), 2):
        if _place(path) == _place(other) or inputs.same_file(path, other):
            raise InputError(f"{flag} and {other_flag} both name {path}. Give each its own name.")
        if flag != "--out" and _place(path) in _place(other).parents:
            raise InputError(
                f"{flag} names a file, {path}, where {other_flag} needs a folder. Give each its "
                "own name."
            )


@contextlib.contextmanager
def _locked(path: Path, shown: Path) -> Iterator[None]:
    """Hold a hidden file beside `path`. It goes afterwards, as do folders made only for it."""
    digest = hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:16]
    marker = path.parent / f".jaxgrowth-{digest}.lock"
    with contextlib.ExitStack() as stack:
        try:
            for folder in reversed([each for each in marker.parents if not each.exists()]):
                stack.callback(_remove, folder)
            marker.parent.mkdir(parents=True, exist_ok=True)
            held = _hold(marker, stack)
        except OSError as error:
            raise InputError(f"cannot write {shown}: {error.strerror or error}.") from None
        if not held:
            raise InputError(f"another run is using {shown}. Wait for it, or choose another name.")
        yield


def _hold(marker: Path, stack: contextlib.ExitStack) -> bool:
    """Take `marker` until the stack closes, unless a living process has it."""
    if sys.platform == "win32":  # where an open file cannot be removed
        _remove(marker)
        if marker.exists():
            return False
        stack.callback(_remove, marker)
        stack.enter_context(marker.open("x"))
        return True
    import fcntl

    file = stack.enter_context(marker.open("a"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # This file system has no locks. What exists is checked again before writing.
    if not os.fstat(file.fileno()).st_nlink:  # its holder has just removed it
        return False
    stack.callback(_remove, marker)
    return True


def _remove(path: Path) -> None:
    """Remove a file or an empty folder, if it can be."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()
