"""The files that this process has read, so that it never writes over one.

Every reader calls `note`, and every writer `require_unread`. A command also `reserve`s its outputs
before it reads anything, so that a clash is refused at the reading, ahead of any long work.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from jaxgrowth.errors import InputError

AnyPath = str | os.PathLike[str]

_read: set[Path] = set()
_reserved: dict[Path, str] = {}
_written: dict[Path, str] = {}


def note(path: AnyPath) -> None:
    """Record that this file is an input."""
    source = _real(os.path.expanduser(path))  # noqa: PTH111
    _read.add(source)
    for output, flag in _reserved.items():
        if same_file(source, output):
            raise InputError(
                f"{flag} would write over {path}, which is an input. Choose another name for it."
            )


def require_unread(path: AnyPath) -> None:
    """Refuse to write here if it is an input, by this name or any other."""
    target = _real(path)
    if os.path.lexists(target) and any(same_file(source, target) for source in list(_read)):
        raise InputError(
            f"{path} is an input, and an input is never written over. Choose another name or "
            "folder for the output."
        )


def reserve(path: AnyPath, flag: str) -> None:
    """Record that `flag` is going to write this file."""
    _reserved[_real(path)] = flag


@contextlib.contextmanager
def writing(path: AnyPath, kind: str, overwrite: bool) -> Iterator[None]:
    """Guard the writing of one file that holds a `kind` of result.

    A script may replace a result that it wrote and then read, with another of the same kind.
    """
    target = _real(path)
    if _written.get(target) == kind:
        _read.discard(target)
    require_unread(path)
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True.")
    yield
    _written[_real(path)] = kind


def forget() -> None:
    """Start afresh, as each command does."""
    for record in (_read, _reserved, _written):
        record.clear()


def same_file(one: AnyPath, other: AnyPath) -> bool:
    """Whether both name one existing file, perhaps through links."""
    try:
        return Path(one).samefile(other)
    except (OSError, ValueError):
        return False


def _real(path: AnyPath) -> Path:
    """Where a write would land, even by way of a folder that it has yet to make."""
    try:
        return Path(os.path.realpath(path))
    except ValueError:  # not a possible name, as its reader or writer will say
        return Path(path)
