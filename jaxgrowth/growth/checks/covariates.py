"""Columns of a formula, or of `--by`, that are not what they seem: codes, numbered groups, and
unsexed fish that are really the young of the others."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxgrowth.growth.data import covariates
from jaxgrowth.growth.data.fish import GrowthData, Origin, counts, labels_of
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model.effects.design import Formulas
from jaxgrowth.growth.model.effects.formula import written
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, ids, printable, vocabulary
from jaxgrowth.tables.cells import flag

_CATEGORY = re.compile(
    r"(species|spec|spp?|(sub)?area|region|stock|zone|division|lake|river|basin|site|station|"
    r"strat(um|a)|gear|vessel|ship|country|port|tank|rect|statrec|haul|tow|cruise)"
    r"(code|id|no|num|number|type)?"
)
_MOST_SEXES = 12
_SMALLEST, _LEAST_KNOWN = 0.1, 3  # a share of all the fish, and fish in each group
_MOST_CLASHES = 0.05  # of the rows, as slips or second reads may make


def of_formulas(formulas: Formulas, data: GrowthData) -> Iterator[Notice]:
    """The warnings for counted fish whose covariates are those of the formulas."""
    used = ~np.isnan(data.length)
    for name, use in formulas.uses.items():
        values, labels = (data.covariates or {})[name][used], labels_of(data, name)[used]
        factor = use in ("factor", "group") or name in dict(data._levels)
        if factor:
            codes = covariates.coded_labels(labels, name)
        else:
            codes = [cells.as_text(code) for code in covariates.codes_among(values, name)]
        if codes:
            yield covariates.of_codes(name, codes, np.isin(labels, codes).sum())
        elif factor and use != "group":
            yield from _of_young_levels(name, labels, data[used], data.origin or Origin())
        elif use == "term" and _numbers_groups(name, values):
            yield Notice(
                "numbered_groups",
                f"{printable(name)} is taken as a measurement, with one slope, but its numbers "
                "seem to name groups.",
                printable(f"If so, write factor({written(name)}) in the formula."),
            )
        if not factor:
            yield from _of_units(name, data.origin or Origin(), used)
    mixture = data._mixture
    if mixture and any(v.tree == mixture.column for t in formulas.terms.get("t0", ()) for v in t):
        level = (data.covariates or {})[mixture.column]
        yield from of_unknown_young(
            mixture.column, data, [data[level == a] for a in mixture.levels]
        )
    if len(formulas.group) == 1 and ids.names_a_fish(formulas.group[0]):
        yield from _of_reused(formulas.group[0], data, used)


def _of_units(name: str, origin: Origin, used: np.ndarray) -> list[Notice]:
    """Whether a column such as temp_unit shows a covariate to be in several units."""
    for column in vocabulary.named(origin.columns, f"{re.escape(cells.key(name))}(units?|uom)"):
        labels = origin.others().labels(column)[used]
        units, rows = np.unique(labels[labels != ""], return_counts=True)
        if len(units) > 1:
            finding = f"{name} is in several units: {column} is {cells.listing(units.tolist(), 4)}."
            one = cells.flag("where", f"{column}={units[rows.argmax()]}")
            remedy = f"Convert it to one unit, or keep one with {one}."
            return [Notice("mixed_units", printable(finding), printable(remedy))]
    return []


def _of_reused(name: str, data: GrowthData, used: np.ndarray) -> list[Notice]:
    """Whether an id has several lengths at one age, as when each lake numbers its fish from 1."""
    age = np.nan_to_num(data.reads[:, 0]) + (0 if data.fraction is None else data.fraction)
    keys = [(data.covariates or {})[name][used], age[used]]

    def clashes(*more: np.ndarray) -> float:
        rows = np.column_stack([*keys, *more, data.length[used]])
        return 1 - len(np.unique(rows[:, :-1], axis=0)) / len(np.unique(rows, axis=0))

    if clashes() <= _MOST_CLASHES:
        return []
    table = (data.origin or Origin()).others()
    codes = {column: table.codes(column)[used] for column in table.columns}
    scopes = [c for c in sorted(codes, key=lambda c: codes[c].max()) if not clashes(codes[c])]
    remedy = "Give each fish an id of its own."
    if scopes:
        remedy = f"Write (1 | {written(scopes[0])}:{written(name)}) in the formula."
    finding = (
        f"Rows with the same {name} have different lengths at the same age, so that id seems to be "
        "used for several fish, which are taken as one."
    )
    return [Notice("reused_ids", printable(finding), printable(remedy))]


def of_clusters(formulas: Formulas, data: GrowthData, cluster: str) -> Iterator[Notice]:
    """A factor's level that lies in one cluster has nothing to set its error by."""
    origin, used = data.origin or Origin(), ~np.isnan(data.length)
    if cells.fold(cluster) not in map(cells.fold, origin.columns):
        return
    clusters = origin.column(cluster, ids=True).labels(cluster)[used]
    for name, use in formulas.uses.items():
        if use == "factor" or (use == "term" and name in dict(data._levels)):
            labels = labels_of(data, name)[used]
            alone = [x for x in np.unique(labels) if x and len(set(clusters[labels == x])) == 1]
            if alone:
                finding = (
                    f"The fish of {name} {cells.listing(map(str, alone), 4)} each lie in one "
                    f"cluster, so the standard errors that rest on them are far too small."
                )
                remedy = f"Drop --cluster, or write (1 | {written(name)}) in place of that factor."
                yield Notice("level_in_one_cluster", printable(finding), printable(remedy))


def _numbers_groups(name: str, values: np.ndarray) -> bool:
    """A slope on 0 and 1 is the same as a factor."""
    named = vocabulary.names_a_sex(name) or _CATEGORY.fullmatch(cells.key(name))
    return bool(named and not (values % 1).any() and not np.isin(values, (0, 1)).all())


def _of_young_levels(
    name: str, labels: np.ndarray, fish: GrowthData, origin: Origin
) -> list[Notice]:
    present = [label for label in np.unique(labels).tolist() if label]
    mixture = fish._mixture
    if len(present) > _MOST_SEXES or (mixture and mixture.column != name):
        return []
    found = young(name, {label: fish[labels == label] for label in present}, origin.sexes)
    return [of_young(name, found, mixture and mixture.label)] if found else []


def sex_of(label: str, codes: Mapping[str, str]) -> str:
    """F, M, U or "", by an agency's `codes` or else by the word."""
    return codes.get(label) or vocabulary.sex_of(label)


def of_groups(data: Groups) -> list[Notice]:
    """A warning if the groups of the smallest fish look like unsexed juveniles."""
    groups = {label: fish for label, fish in data.groups.items() if label != data.unknown}
    found = young(data.by, groups, (data.fish.origin or Origin()).sexes)
    return [of_young(data.by, found, data.unknown)] if found else []


def young(column: str, groups: Mapping[str, GrowthData], codes: Mapping[str, str]) -> list[str]:
    """The labels of the groups that are no sex, and are mostly smaller than the others' fish."""
    quartiles = {label: _quartiles(fish) for label, fish in groups.items()}
    named_sex = vocabulary.names_a_sex(column)
    codes = codes if named_sex else {}
    sexes = [label for label in quartiles if sex_of(label, codes) in ("F", "M")]
    found, others = [], sorted(quartiles, key=lambda label: quartiles[label][1])
    for label in others[:-2]:
        worded = len(label) > 1 or label in "Uu?"  # areas I and J are no juveniles
        no_group = worded and vocabulary.sex_of(label) == "U"
        no_sex = (named_sex or len(sexes) > 1) and label not in sexes
        small = quartiles[label][1] <= max(quartiles[other][0] for other in others)
        if not ((no_group or no_sex) and small):
            break
        found.append(label)
    return found


def of_young(column: str, labels: list[str], unknown: str | None) -> Notice:
    """The warning for such groups. `unknown` is any label that is taken as unknown already."""
    flags = flag("unknown-group", ",".join(filter(None, [unknown, *labels])))
    return Notice(
        "unsexed_young",
        "these are mostly small fish, as unsexed juveniles are. If they belong to the other "
        "groups, those lack their smallest young fish, which biases their curves.",
        f"Add {flags}.",
        scope=f"{column} {' and '.join(labels)}",
    )


def _quartiles(fish: GrowthData) -> np.ndarray:
    """The lower quartile and the median of length."""
    order = np.argsort(fish.length)
    below = np.cumsum(np.ones(len(order)) if fish.count is None else fish.count[order])
    return fish.length[order][np.searchsorted(below, below[-1] * np.array([0.25, 0.5]))]


def of_unknown_young(
    by: str, everyone: GrowthData, known: Sequence[GrowthData]
) -> Iterator[Notice]:
    """For groups with their own t0 that share fish of an unknown group. `known` are each one's own
    fish. With no young ones among those, the mixture can part the long from the short."""
    used = (counts(everyone) > 0) & np.isfinite(everyone.length)
    weights = counts(everyone)[used]
    small = np.quantile(everyone.length[used], _SMALLEST, weights=weights, method="inverted_cdf")
    if sum(counts(fish)[fish.length <= small].sum() for fish in known) < _LEAST_KNOWN * len(known):
        finding = (
            f"Almost none of the smallest fish has a known {printable(by)}, so the data say little "
            "about how the groups differ when young. The intervals of t0 are too narrow."
        )
        yield Notice("young_all_unknown", finding, "Draw no conclusion from a difference in t0.")
