"""The file of a saved result: a zip of NumPy arrays with a JSON manifest, and no pickles."""

import hashlib
import json
import math
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth import inputs
from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import atomic_write

FORMAT, VERSION = "jaxgrowth-result", 3
MOST_BYTES = 16 * 2**30
_ARRAY, _NOTICE = "$array", "$notice"
_MANIFEST = "manifest"
# Formats 1 and 2 held warnings as text. This is the one that a result later picks out.
_REPEATED_FISH = re.compile(
    r"Rows with the same (.+) follow one fish|\d+ of \d+ recaptures repeat a (.+), and each is"
)

_KINDS = {"growth-effects-fit": "growth-fit", "growth-effects-posterior": "growth-posterior"}
"""Today's kind of result for each that has been merged into it."""


class Saved(NamedTuple):
    kind: str
    content: dict[str, Any]
    sealed: bool
    """Whether a checksum shows it to be as it was written. Formats 1 and 2 have none."""


def write_archive(
    path: str | os.PathLike[str], kind: str, content: Mapping[str, Any], *, overwrite: bool
) -> None:
    """Save nested mappings, lists, plain values, warnings and arrays."""
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    saved = json.loads(json.dumps({**header, "content": _encoded(content, arrays)}))
    manifest = json.dumps({**saved, "checksum": _checksum(saved, arrays)}).encode()
    with (
        inputs.writing(path, kind, overwrite),
        atomic_write(Path(path)) as temporary,
        temporary.open("wb") as file,
    ):
        np.savez_compressed(
            file, allow_pickle=False, manifest=np.frombuffer(manifest, np.uint8), **arrays
        )


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins or ends as a saved result does, however damaged the rest is."""
    with Path(path).open("rb") as file:
        start = file.read(64)
        try:
            with zipfile.ZipFile(file) as archive:
                return any(name.endswith(".npy") for name in archive.namelist())
        except Exception:  # a damaged zip raises many kinds
            return f"{_MANIFEST}.npy".encode() in start


def read_archive(path: str | os.PathLike[str]) -> Saved:
    """The content of a saved result, in today's format."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path} is over the limit of {MOST_BYTES // 2**30} GB unpacked.")
            arrays = {
                name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()
            }
        saved = json.loads(arrays.pop(_MANIFEST).tobytes())
        version, kind = saved["version"], saved["kind"]
        if saved["format"] != FORMAT or type(version) is not int or version < 1:
            raise ValueError("header")
        if version > VERSION:
            raise InputError(
                f"{path} was saved by jaxgrowth {saved['written_by']!s:.40}, in a newer format. "
                "Upgrade to open it."
            )
        sealed = version >= 3 or "checksum" in saved
        if sealed and saved["checksum"] != _checksum(saved, arrays):
            raise ValueError("checksum")
        content = _decoded(saved["content"], arrays, escaped=version >= 3)
        if version < 3:
            content = _with_notices(content)
        return Saved(_KINDS.get(kind, kind), content, sealed)
    except InputError:
        raise
    except Exception:  # zipfile, zlib, NumPy and json raise many kinds between them
        raise InputError(f"{path} is not a saved jaxgrowth result, or is damaged.") from None


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """A member of the zip. Memory is not asked for on its header's word alone."""
    with archive.open(name) as member:
        first = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(member)
        data = bytearray(member.read())  # to its end, where the zip's own checksum is compared
    if math.prod(max(size, 1) for size in shape) > max(len(data), 2**20):
        raise ValueError(name)
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


def _checksum(saved: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(json.dumps([saved["kind"], saved["content"]]).encode())
    digest.update(str(saved["version"]).encode())
    for name in sorted(arrays):
        digest.update(f"{name} {arrays[name].dtype.str} {arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """`value` for JSON, with its arrays set aside. A key that begins with $ gets another, so that
    no name of a user's can pass for a marker."""
    if isinstance(value, Notice):
        return {_NOTICE: _encoded(vars(value), arrays)}
    if isinstance(value, Mapping):
        return {
            f"${key}" if str(key).startswith("$") else key: _encoded(item, arrays)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_encoded(item, arrays) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if not hasattr(value, "__array__"):
        raise TypeError(f"cannot save a {type(value).__name__}")
    name = f"array{len(arrays)}"
    arrays[name] = np.asarray(value)
    return {_ARRAY: name}


def _decoded(value: Any, arrays: Mapping[str, np.ndarray], escaped: bool) -> Any:
    if isinstance(value, list):
        return [_decoded(item, arrays, escaped) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get(_ARRAY), str):
        return arrays[value[_ARRAY]][()]
    if escaped and _NOTICE in value:
        return Notice(**_decoded(value[_NOTICE], arrays, escaped))
    return {
        key.removeprefix("$") if escaped else key: _decoded(item, arrays, escaped)
        for key, item in value.items()
    }


def with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Saved fields with their tuples back: JSON turns them into lists."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _with_notices(value: Any) -> Any:
    """Content of format 1 or 2, with its warnings as records."""
    if isinstance(value, list):
        return [_with_notices(item) for item in value]
    if not isinstance(value, dict):
        return value
    found = {name: _with_notices(item) for name, item in value.items()}
    lines = found.get("warnings")
    if isinstance(lines, list) and all(isinstance(line, str) for line in lines):
        found["warnings"] = [_notice(line) for line in lines]
    if isinstance(found.get("solution"), dict) and found.get("limits"):
        method, ends, lines = found["limits"]
        found["limits"] = [method, ends, [_notice(line) for line in lines]]
    return found


def _notice(line: str) -> Notice:
    if match := _REPEATED_FISH.match(line):
        return Notice("repeated_fish", line, facts={"column": match[1] or match[2]})
    return Notice("stored", line)
