"""A fit's checks as warnings, a table and JSON."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.results.output.document import Sheet


def ordered(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Failed ones first, and last those that had nothing to test."""
    return tuple(sorted(checks, key=lambda check: (check.passed, not _tested(check))))


def worst(each: Iterable[Iterable[Check]]) -> tuple[Check, ...]:
    """Of several fits' checks, the worst outcome under each name."""
    found: dict[str, Check] = {}
    for check in sorted(itertools.chain(*each), key=lambda c: (c.passed, c.p is None, c.p or 0)):
        found.setdefault(check.name, check)
    return ordered(found.values())


def _tested(check: Check) -> bool:
    return check.p is not None or not check.passed


def _remedy(check: Check) -> str | None:
    return None if check.passed else check.remedy


def warnings(checks: Iterable[Check]) -> list[str]:
    """A line for each failure."""
    return [
        f"The {check.name} check failed. {check.finding}".rstrip()
        + f" Remedy: {check.remedy}" * bool(check.remedy)
        for check in checks
        if not check.passed
    ]


def in_words(checks: Sequence[Check]) -> list[str]:
    """One line on them all, if any had something to test."""
    tested = list(filter(_tested, checks))
    failed = [
        check.name + f" ({check.remedy})" * bool(check.remedy)
        for check in tested
        if not check.passed
    ]
    if not failed:
        return [f"Checks: all {len(tested)} that apply passed."] * bool(tested)
    return [f"Checks that FAILED, with their remedies: {', '.join(failed)}."]


def records(checks: Iterable[Check]) -> list[dict[str, Any]]:
    """For JSON."""
    return [{"name": c.name, "passed": c.passed, "p": c.p, "remedy": _remedy(c)} for c in checks]


def sheets(checks: Sequence[Check]) -> list[Sheet]:
    """The table of those that had something to test, if any did."""
    shown = list(filter(_tested, checks))
    columns = {
        "check": [check.name for check in shown],
        "result": ["passed" if check.passed else "FAILED" for check in shown],
        "p": [None if check.p is None else float(f"{check.p:.2g}") for check in shown],
        "remedy": [_remedy(check) or "" for check in shown],
        "finding": [check.finding for check in shown],
    }
    return [Sheet("checks", "Checks of the assumptions", lambda: columns)] if shown else []
