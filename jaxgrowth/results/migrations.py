"""The content of a saved result in an older format, brought up to today's."""

import re
from typing import Any

from jaxgrowth.notices import Notice

# Formats 1 and 2 held warnings as text. This is the one that a result later picks out.
_REPEATED_FISH = re.compile(
    r"Rows with the same (.+) follow one fish|\d+ of \d+ recaptures repeat a (.+), and each is"
)

KINDS = {"growth-effects-fit": "growth-fit", "growth-effects-posterior": "growth-posterior"}
"""Today's kind of result for each that has been merged into it."""


def migrated(content: dict[str, Any], version: int) -> dict[str, Any]:
    """`content` as the current format would hold it."""
    return _with_notices(content) if version < 3 else content


def _with_notices(value: Any) -> Any:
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
