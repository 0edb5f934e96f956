"""A warning as a record. Code reads its fields, and only the output reads its text."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self


@dataclasses.dataclass(frozen=True)
class Notice:
    """Something to know before using a result.

    code: names the kind of trouble, such as `repeated_fish`. Code that needs to pick out, drop or
        change a warning goes by this and by `facts`, never by the wording.
    finding: what was found, in whole sentences.
    remedy: what to do about it, in whole sentences. It may be empty.
    facts: plain values that other code needs, such as the column.
    scope: the group, model or file that it concerns, if not the whole result.
    """

    code: str
    finding: str
    remedy: str = ""
    facts: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    scope: str = ""

    def __str__(self) -> str:
        text = f"{self.finding} {self.remedy}".rstrip()
        return f"{self.scope}: {text}" if self.scope else text

    def within(self, scope: str) -> Self:
        """The same warning, as one about a part of a larger result."""
        return dataclasses.replace(self, scope=f"{scope}: {self.scope}" if self.scope else scope)


def texts(notices: Iterable[Notice | str]) -> list[str]:
    """The lines that a user reads."""
    return [str(notice) for notice in notices]


def counted(notice: Notice, count: int, batch: str) -> Notice:
    """The warning of a `batch`, such as "200 fits", of which `count` ended with this status."""
    finding = f"{notice.code}. {notice.finding}"
    return dataclasses.replace(notice, finding=finding).within(f"{count} of {batch}")


def owners(parts: Iterable[tuple[str, Iterable[Notice]]]) -> dict[Notice, list[str]]:
    """Each distinct warning of some labelled parts, with the labels of those that have it."""
    found: dict[Notice, list[str]] = {}
    for label, notices in parts:
        for notice in notices:
            found.setdefault(notice, []).append(label)
    return found
