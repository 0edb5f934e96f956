"""TOML text as nested tables and lists, of a depth that the code after it can walk."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from jaxgrowth.errors import InputError

MOST_LEVELS = 32
# Python's parser takes time and memory that grow as the square of a key's parts.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MOST_LEVELS}}}"""
)
_TOO_DEEP = f"tables and lists may be nested at most {MOST_LEVELS} deep."


def parse_toml(text: str) -> dict[str, Any]:
    """The content, or an error that does not name the file."""
    if found := _LONG_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} has a key with too many dots: {_TOO_DEEP}")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        odd = any(character in text for character in "\u201c\u201d\u2018\u2019\xa0\u2212")
        hint = " Use straight quotes, plain spaces and plain minus signs." if odd else ""
        raise InputError(f"not valid TOML: {error}.{hint}") from None
    require_shallow(content)
    return content


def require_shallow(value: Any, levels: int = MOST_LEVELS) -> None:
    """Refuse tables and lists that are nested more than `levels` deep."""
    if not isinstance(value, Mapping | list | tuple):
        return
    if levels < 0:
        raise InputError(_TOO_DEEP)
    for item in value.values() if isinstance(value, Mapping) else value:
        require_shallow(item, levels - 1)
