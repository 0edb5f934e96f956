"""Finding a reader from what the user typed."""

from collections.abc import Sequence

from jaxgrowth.errors import InputError, unknown


def reader_index(names: Sequence[str], reader: str | int, known: bool = False) -> int:
    """The place in `names` of a reader who is given by name, or by number from 1.

    A table with one row a read gives names such as `ager 12`, and `12` finds that one too. If
    `known`, the last name is that of a column of known ages.
    """
    text = str(reader)
    if text in names:
        return names.index(text)
    numbered = {str(i + 1): i for i in range(len(names))}.get(text)
    named = _labelled(names[: len(names) - known], text.strip().casefold())
    if numbered is not None:
        if isinstance(reader, str) and named and named != [numbered]:
            raise InputError(
                f"reader {text!r} could be {names[named[0]]!r}, or {names[numbered]!r}, who is "
                f"number {text} in order. Give the whole name, in quotes."
            )
        return numbered
    if len(named) != 1:
        raise unknown("reader", reader, names)
    return named[0]


def _labelled(names: Sequence[str], label: str) -> list[int]:
    """The names that are `label`, but for case and for any first words that they all share."""
    folded, found = [name.casefold() for name in names], []
    for i, name in enumerate(folded):
        start = name.removesuffix(label)
        shared = name.endswith(f" {label}") and all(other.startswith(start) for other in folded)
        if name == label or shared:
            found.append(i)
    return found
