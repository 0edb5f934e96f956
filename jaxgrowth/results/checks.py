"""A fit's checks as warnings, a table and JSON, and applying the remedies of those that fail."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Sheet

_NOTABLE = 0.005

_MOST_REFITS = 6

Changes = tuple[tuple[str, Any], ...]
"""New values of a model's fields."""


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


class Remedied(NamedTuple):
    """What `auto` did. For a batch, `applied` has a list for each replicate."""

    applied: Sequence[Any]
    """The name and the remedy of each check that was acted on."""
    before: Mapping[str, Any]
    """The first fit's estimates."""

    def json(self, batched: bool) -> dict[str, Any]:
        def listed(pairs: Any) -> list[dict[str, str]]:
            return [{"name": name, "remedy": remedy} for name, remedy in pairs]

        applied = [*map(listed, self.applied)] if batched else listed(self.applied)
        return {"applied": applied, "before": self.before}

    def in_words(self, batched: bool) -> str:
        if batched:
            counts = collections.Counter(remedy for each in self.applied for _, remedy in each)
            parts = [f"{remedy} to {count}" for remedy, count in counts.most_common()]
        else:
            parts = [f"{remedy} for the {name} check" for name, remedy in self.applied]
        return f"Auto applied {'; '.join(parts) or 'no remedy'}."

    def sheets(self, fit: Any) -> list[Sheet]:
        """How far the remedies moved the scalars that both fits have."""
        names = [n for n, v in self.before.items() if n in fit.estimate and np.ndim(v) == 0]
        if not (self.applied and names):
            return []
        before, after, se = (
            np.array([values[name] for name in names], float)
            for values in (self.before, fit.estimate, fit.se)
        )
        moved = np.round((after - before) / se, 2)
        columns = {"parameter": names, "before": before, "after": after, "moved_in_se": moved}
        return [Sheet("auto", "What the remedies changed", lambda: columns)]


@dataclasses.dataclass
class Course:
    """One data set's way to its last fit. A fit is anything with `checks`."""

    last: Any
    applied: dict[str, Check] = dataclasses.field(default_factory=dict)
    tried: list[Changes] = dataclasses.field(default_factory=lambda: [()])

    def next_step(self) -> dict[str, Check] | None:
        """All the remedies at once. If that has been tried, and so gave no fit, each alone."""
        failed = {c.name: c for c in self.last.checks if not c.passed and c.change}
        steps = [self.applied | failed, *(self.applied | {n: c} for n, c in failed.items())]
        return next((step for step in steps if failed and _changes(step) not in self.tried), None)

    @property
    def remedies(self) -> list[tuple[str, str]]:
        """As `Remedied.applied`."""
        return [(name, check.remedy or name) for name, check in self.applied.items()]


def _changes(step: Mapping[str, Check]) -> Changes:
    merged = {field: v for check in step.values() for field, v in (check.change or {}).items()}
    return tuple(sorted(merged.items()))


def follow(
    model: Any, fits: Sequence[Any], refit: Callable[[Any, list[int]], Sequence[Any]]
) -> list[Course]:
    """Refit until no remedy is left. `refit(changed model, places in fits)` gives new fits.

    A remedy that the model refuses, or whose fit fails, is passed over, and its check stays failed.
    """
    courses = [Course(fit) for fit in fits]
    for _ in range(_MOST_REFITS):
        steps = {i: step for i, course in enumerate(courses) if (step := course.next_step())}
        while steps:
            changes = _changes(next(iter(steps.values())))
            alike = {i: steps.pop(i) for i in list(steps) if _changes(steps[i]) == changes}
            for i in alike:
                courses[i].tried.append(changes)
            try:
                new = refit(dataclasses.replace(model, **dict(changes)), list(alike))
            except InputError:
                continue
            for (i, step), fit in zip(alike.items(), new, strict=True):
                if fit.status in ("converged", courses[i].last.status) and fit.ok:
                    courses[i].last, courses[i].applied = fit, step
    return courses
