"""The file of a saved result: a zip of NumPy arrays with a JSON manifest, and no pickles."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.migrations import migrated
from jaxgrowth.tables import atomic_write

FORMAT, VERSION = "jaxgrowth-result", 3
_ARRAY, _NOTICE = "$array", "$notice"


def write_archive(
    path: str | os.PathLike[str], kind: str, content: Mapping[str, Any], *, overwrite: bool
) -> None:
    """Save nested mappings, lists, plain values, warnings and arrays."""
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True.")
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> dict[str, Any]:
        if isinstance(value, Notice):
            return {_NOTICE: vars(value)}
        if not hasattr(value, "__array__"):
            raise TypeError(f"cannot save a {type(value).__name__}")
        arrays[name := f"array{len(arrays)}"] = np.asarray(value)
        return {_ARRAY: name}

    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    manifest = json.dumps({**header, "content": content}, default=set_aside).encode()
    with atomic_write(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez_compressed(
            file, allow_pickle=False, manifest=np.frombuffer(manifest, np.uint8), **arrays
        )


def read_archive(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The kind and the content of a saved result."""

    def put_back(fields: dict[str, Any]) -> Any:
        if _NOTICE in fields:
            return Notice(**fields[_NOTICE])
        return arrays[fields[_ARRAY]][()] if _ARRAY in fields else fields

    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            saved = json.loads(arrays["manifest"].tobytes(), object_hook=put_back)
        if saved["format"] != FORMAT:
            raise ValueError(saved["format"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a saved jaxgrowth result, or is damaged.") from None
    if saved["version"] > VERSION:
        raise InputError(
            f"{path} was saved by jaxgrowth {saved['written_by']}, in a newer format. "
            "Upgrade to open it."
        )
    return saved["kind"], migrated(saved["content"], saved["version"])


def with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Saved fields with their tuples back: JSON turns them into lists."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
