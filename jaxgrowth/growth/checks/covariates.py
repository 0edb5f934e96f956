"""Columns of a formula that are not what they seem: codes, numbered groups, unsexed fish."""

import re

import numpy as np

from jaxgrowth.growth.checks import unsexed
from jaxgrowth.growth.data import covariates
from jaxgrowth.growth.data.fish import GrowthData, Origin, labels_of
from jaxgrowth.growth.model.effects.design import Formulas
from jaxgrowth.growth.model.effects.formula import written
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, printable, vocabulary

_CATEGORY = re.compile(
    r"(species|spec|spp?|(sub)?area|region|stock|zone|division|lake|river|basin|site|station|"
    r"strat(um|a)|gear|vessel|ship|country|port|tank|rect|statrec|haul|tow|cruise)"
    r"(code|id|no|num|number|type)?"
)
_MOST_SEXES = 12


def of_formulas(formulas: Formulas, data: GrowthData) -> list[Notice]:
    """The warnings for counted fish whose covariates are those of the formulas."""
    lines, used = [], ~np.isnan(data.length)
    for name, use in formulas.uses.items():
        values, labels = (data.covariates or {})[name][used], labels_of(data, name)[used]
        factor = use in ("factor", "group") or name in dict(data._levels)
        if factor:
            codes = covariates.coded_labels(labels, name)
        else:
            codes = [cells.as_text(code) for code in covariates.codes_among(values, name)]
        if codes:
            lines.append(covariates.of_codes(name, codes, np.isin(labels, codes).sum()))
        elif factor and use != "group":
            lines += _of_young(name, labels, data[used], data.origin or Origin())
        elif use == "term" and _numbers_groups(name, values):
            lines.append(
                Notice(
                    "numbered_groups",
                    f"{printable(name)} is taken as a measurement, with one slope, but its numbers "
                    "seem to name groups.",
                    printable(f"If so, write factor({written(name)}) in the formula."),
                )
            )
    return lines


def _numbers_groups(name: str, values: np.ndarray) -> bool:
    """A slope on 0 and 1 is the same as a factor."""
    named = vocabulary.names_a_sex(name) or _CATEGORY.fullmatch(cells.key(name))
    return bool(named and not (values % 1).any() and not np.isin(values, (0, 1)).all())


def _of_young(name: str, labels: np.ndarray, fish: GrowthData, origin: Origin) -> list[Notice]:
    present = [label for label in np.unique(labels).tolist() if label]
    mixture = fish._mixture
    if len(present) > _MOST_SEXES or (mixture and mixture.column != name):
        return []
    found = unsexed.young(name, {label: fish[labels == label] for label in present}, origin.sexes)
    return [unsexed.of_young(name, found, mixture and mixture.label, False)] if found else []
