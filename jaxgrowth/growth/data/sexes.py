"""Which fish are female and which male."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.tables import cells, vocabulary

Sexes = Mapping[str, Any] | str | None
"""The label of each sex, as `{"F": 2, "M": 1}` or `"F=2,M=1"`."""


def sexes_of(
    groups: Mapping[str, GrowthData], by: str, given: Sexes
) -> tuple[dict[str, str], bool]:
    """F or M for each group, or "" if it is of neither or of both; and whether `by` is the sex.

    Otherwise a group has the sex that all its fish have, as after `where`. A code whose sex
    nothing tells is an error.
    """
    origin = next(iter(groups.values())).origin or Origin()
    named = _named(given)
    known = named or origin.sexes

    def sex_of(label: str) -> str:
        return known.get(cells.fold(label)) or ("" if named else vocabulary.sex_of(label))

    found = {label: sex_of(label) for label in groups}
    if by and (vocabulary.names_a_sex(by) or {"F", "M"} <= set(found.values())):
        unclear = [label for label, sex in found.items() if not sex]
        if unclear and not {"F", "M"} <= set(found.values()) and not (named and len(groups) == 1):
            raise _unclear(by, list(groups))
        return {label: sex if sex != "U" else "" for label, sex in found.items()}, True
    for label, fish in groups.items():
        found[label] = ""
        for column in filter(vocabulary.names_a_sex, (fish.origin or Origin()).columns):
            labels = np.unique((fish.origin or Origin()).others().labels(column)).tolist()
            sexed = [each for each in labels if each and sex_of(each) != "U"]
            if len(sexed) == 1 and not sex_of(sexed[0]):
                raise _unclear(column, sexed)
            found[label] = sex_of(sexed[0]) if len(sexed) == 1 else ""
    return found, False


def _named(given: Sexes) -> dict[str, str]:
    """The sex of each label that the user names."""
    if not given:
        return {}
    if isinstance(given, str):
        pairs = [part.partition("=")[::2] for part in given.split(",")]
    else:
        pairs = [(sex, cells.as_text(label)) for sex, label in given.items()]
    found = {cells.fold(label): vocabulary.sex_of(str(sex).strip()) for sex, label in pairs}
    if len(found) < len(pairs) or "" in found or set(found.values()) - {"F", "M"}:
        raise InputError(f"--sexes takes the label of each sex, as in F=2,M=1, not {given!r}.")
    return found


def _unclear(column: str, labels: list[str]) -> InputError:
    return InputError(
        f"Which sex is which is not clear: {column} is {cells.listing(labels)}. Give the label of "
        "each with --sexes, as in --sexes F=2,M=1."
    )
