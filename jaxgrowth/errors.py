"""The one exception that users can cause, and help with wording it."""

import difflib
import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A file, value or option that cannot be used. The message names it and the way out."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name outside `valid`, with the nearest valid one."""
    names = list(valid)
    by_folded = {n.casefold(): n for n in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {shown}.")


def spans(numbers: Any) -> str:
    """Ages or years as runs, such as `1983-1985, 1990`."""
    groups = itertools.groupby(enumerate(map(int, numbers)), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in group] for _, group in groups)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def require_number(
    name: str,
    value: Any,
    lowest: float,
    highest: float,
    *,
    whole: bool = False,
    optional: bool = False,
    otherwise: str = "",
) -> None:
    """Refuse an option that is not a number in this closed range."""
    kind = numbers.Integral if whole else numbers.Real
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if not (lowest <= number <= highest or (optional and value is None)):
        raise InputError(
            f"{name} must be {otherwise}a {'whole ' * whole}number from {lowest:g} to "
            f"{highest:g}, not {value!r}."
        )


def as_bytes(count: int) -> str:
    """Bytes, in words."""
    return f"{count / 2**30:,.1f} GB" if count >= 2**30 else f"{count / 2**20:,.1f} MB"
