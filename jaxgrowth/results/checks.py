"""A fit's checks as warnings, a table and JSON."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Sheet

_NOTABLE = 0.005


def ordered(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Failed ones first, and last those that had nothing to test."""
    return tuple(sorted(checks, key=lambda check: (check.passed, not _tested(check))))


def worst(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Of several fits' checks, the worst outcome under each name."""
    found: dict[str, Check] = {}
    for check in sorted(checks, key=lambda c: (c.passed, c.p is None, c.p or 0)):
        found.setdefault(check.name, check)
    return ordered(found.values())


def _tested(check: Check) -> bool:
    return check.p is not None or not check.passed


def _remedy(check: Check) -> str | None:
    return None if check.passed else check.remedy


def _sentence(check: Check) -> str:
    return f"{check.finding} {f'Remedy: {check.remedy}' * bool(check.remedy)}".strip()


def warnings(checks: Iterable[Check]) -> list[Notice]:
    """One for each failure."""
    return [
        Notice(
            "failed_check",
            f"The {check.name} check failed. {check.finding}".rstrip(),
            f"Remedy: {check.remedy}" if check.remedy else "",
            {"check": check.name},
        )
        for check in checks
        if not check.passed
    ]


def in_words(checks: Sequence[Check]) -> list[str]:
    """The table as lines: each failure, those that passed, and what they noticed even so."""
    passed = [check for check in checks if check.passed and _tested(check)]
    return [
        *(f"FAILED check, {c.name}: {_sentence(c)}" for c in checks if not c.passed),
        *[f"Checks passed: {', '.join(check.name for check in passed)}."] * bool(passed),
        *(check.finding for check in passed if check.finding),
    ]


def in_lines(sheets: Sequence[Sheet]) -> list[Sheet]:
    """With the table of checks kept for the report, since the first lines give them."""
    return [dataclasses.replace(s, brief=s.brief and s.name != "checks") for s in sheets]


def records(checks: Iterable[Check]) -> list[dict[str, Any]]:
    """For JSON."""
    return [{"name": c.name, "passed": c.passed, "p": c.p, "remedy": _remedy(c)} for c in checks]


def sheets(checks: Sequence[Check]) -> list[Sheet]:
    """The table of those that had something to test, if any did."""
    shown = list(filter(_tested, checks))
    columns = {
        "check": [check.name for check in shown],
        "result": ["passed" if check.passed else "FAILED" for check in shown],
        "finding": [_finding(check) for check in shown],
    }
    return [Sheet("checks", "Checks of the assumptions", lambda: columns)] if shown else []


def _finding(check: Check) -> str:
    if not check.passed:
        return _sentence(check)
    if check.p is not None and check.p < _NOTABLE:
        return check.finding or f"A departure (p = {check.p:.1g}), but too small to matter."
    return check.finding or "No clear departure."
