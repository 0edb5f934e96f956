"""Wording for mistakes in a config, and in the users' own code that it names."""

import contextlib
import reprlib
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pydantic

from jaxgrowth.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parents[1]


@contextlib.contextmanager
def blame(place: str, *, foreign: bool = False) -> Iterator[None]:
    """Put `place` before any `InputError`. With `foreign`, any other error becomes one too."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
    except Exception as error:
        if not foreign:
            raise
        lines = [
            f" ({Path(frame.filename).name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if _is_users(Path(frame.filename))
        ]
        first = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{place}: {type(error).__name__}{''.join(lines[-1:])}: {first}"
        ) from error


def _is_users(file: Path) -> bool:
    library = {"site-packages", "dist-packages", "lib", "Lib"} & set(file.parts)
    return file.is_file() and not library and not file.is_relative_to(_PACKAGE)


def explain(error: pydantic.ValidationError, tables: Mapping[str, Any]) -> InputError:
    """The first mistake, with its key and value. `tables` holds the class of each table."""
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    if first["type"] == "value_error":
        return InputError(str(first["ctx"]["error"]))
    # The members of a union appear in the location too, as types.
    parts = [
        p
        for p in first["loc"]
        if isinstance(p, int) or not ("[" in p or p == "bool" or p.startswith("constrained-"))
    ]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if first["type"] == "extra_forbidden":
        table = tables[str(parts[0]) if len(parts) > 1 else ""]
        return unknown("key", first["loc"][-1], table.model_fields)
    if first["type"] == "missing":
        return InputError(f"{key} is missing.")
    if first["type"] == "literal_error":
        return unknown(key, first["input"], first["ctx"]["expected"].split("'")[1::2])
    problem = first["msg"].replace("Input should", "it should").replace("dictionary", "table")
    return InputError(f"{key} = {reprlib.repr(first['input'])}: {problem}.")
