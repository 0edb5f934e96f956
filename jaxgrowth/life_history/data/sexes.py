"""Whether the sex ratio moves with age as it does when fish change sex."""

import numpy as np

from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, vocabulary

_RARE, _RISE, _LEAST_Z = 0.25, 0.3, 3.3


def changes(late: np.ndarray, age: np.ndarray, count: np.ndarray) -> tuple[float, float] | None:
    """The share of the `late` sex in the youngest and the oldest quarter of the fish, if it is
    rare among the young and plainly common among the old.

    Sexes that only die at different rates are about equally common while they are young.
    """
    known = ~np.isnan(age) & (count > 0)
    if not known.any():
        return None
    late, age, count = late[known], age[known], count[known]
    low, high = np.quantile(age, [0.25, 0.75], weights=count, method="inverted_cdf")
    ends = [count * (age <= low), count * (age >= max(high, np.nextafter(low, np.inf)))]
    if not ends[1].any():
        return None
    young, old = (np.average(late, weights=each) for each in ends)
    error = 0.5 * np.sqrt(sum(1 / each.sum() for each in ends))
    return (young, old) if young < _RARE and old - young > max(_RISE, _LEAST_Z * error) else None


def of_unsexed(column: str, labels: list[str]) -> list[Notice]:
    """The warning for small unsexed fish that are fitted as a group of their own."""
    finding = (
        f"The fish of {column} {' and '.join(filter(None, labels))} are mostly small, as unsexed "
        "juveniles are. Without them, the growth and maturity of each sex are biased."
    )
    unknown = cells.flag("unknown-group", ",".join(label or "NA" for label in labels))
    return [Notice("unsexed_young", finding, f"Add {unknown}.")]


def of_groups(data: Groups) -> list[Notice]:
    """The warning for fish that are parted by sex."""
    sexes = [k for k in data.groups if k != data.unknown and vocabulary.sex_of(k) != "U"]
    by_label = {vocabulary.sex_of(label) for label in sexes} >= {"F", "M"}
    if len(sexes) < 2 or not (vocabulary.names_a_sex(data.by) or by_label):
        return []
    fish = [data.groups[label] for label in sexes]
    age = np.concatenate([np.fmin.reduce(each.reads, axis=1) for each in fish])
    counts = [np.ones(len(each.length)) if each.count is None else each.count for each in fish]
    label = np.repeat(sexes, [len(each) for each in counts])
    # The two commonest are the sexes. Any other may be fish in transition.
    for i in np.argsort([-each.sum() for each in counts])[:2]:
        if shares := changes(label == sexes[i], age, np.concatenate(counts)):
            finding = (
                f"The sex ratio moves with age, as when fish change sex: {data.by} is {sexes[i]} "
                f"in {shares[0]:.0%} of the youngest fish and {shares[1]:.0%} of the oldest. A "
                "fish that changes sex counts as a death in one sex, so z and longevity by sex "
                "are then wrong."
            )
            remedy = f"Fit the sexes together, with no --by or --where on {data.by}."
            return [Notice("sex_change", finding, remedy)]
    return []
