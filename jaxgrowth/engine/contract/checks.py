"""The outcome of testing one of a model's assumptions against a fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Check:
    """A check should fail only if the departure is significant and also matters.

    p: the test's p-value; None if these data or this model give nothing to test.
    finding: one sentence on what was found.
    remedy: the flag, or a few words, that puts a failure right.
    change: that remedy as new values of the model's fields, which `fit(auto=True)` applies.
        Without it the remedy is only advice.
    """

    name: str
    passed: bool = True
    p: float | None = None
    finding: str = ""
    remedy: str | None = None
    change: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", bool(self.passed))
        object.__setattr__(self, "p", None if self.p is None else float(self.p))
