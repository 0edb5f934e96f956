"""The one exception that users can cause, and help with wording it."""

import difflib
from collections.abc import Iterable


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
