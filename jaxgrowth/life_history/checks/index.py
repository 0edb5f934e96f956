"""What bends the slope of an index at age: ages that are unevenly recorded, or a plus group."""

import numpy as np

from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.catch_rates import Limb
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag

_HEAPED = 2.5  # standard errors of a prediction


def of_index(data: LifeData, limb: Limb) -> list[Notice]:
    """The warnings for a limb whose ages are unevenly recorded, or whose last is a plus group."""
    return _of_uneven(data, limb) or _of_last(data, limb)


def _of_uneven(data: LifeData, limb: Limb) -> list[Notice]:
    """The rows of an age are summed, so an age that one year lacks counts as 0 in that year."""
    rows = (first_read(data.fish)[:, None] == limb.age).sum(0)
    if not np.ptp(rows):
        return []
    odd = int(np.argmax(rows != rows[0]))
    finding = (
        f"The index is summed over the rows of each age, and age {limb.age[0]:g} has {rows[0]} "
        f"where age {limb.age[odd]:g} has {rows[odd]}. An absent row counts as 0."
    )
    where = flag("where", f"{data.origin.read_columns[0]}<={limb.age[odd - 1]:g}")
    remedy = f"If those were not recorded, fit each year or survey with --by, or add {where}."
    return [Notice("uneven_index", finding, remedy)]


def _of_last(data: LifeData, limb: Limb) -> list[Notice]:
    """Whether the last age is above the line of the others, by about what a plus group adds."""
    rest = Limb(limb.age[:-1], limb.log_index[:-1])
    if data.fish.plus_group is not None or rest.freedom < 2:
        return []
    (z, se), x = rest.regression(), rest.age - rest.age.mean()
    ahead = limb.age[-1] - rest.age.mean()
    excess = limb.log_index[-1] - rest.log_index.mean() + z * ahead
    error = se * np.sqrt((x @ x) * (1 + 1 / len(x)) + ahead**2)
    if z <= 0 or excess < max(_HEAPED * error, -0.5 * np.log(-np.expm1(-z))):
        return []
    finding = (
        f"The index at age {limb.age[-1]:g} is {np.exp(excess):.2g} times what the younger ages "
        "would give, as that of a plus group is. That puts z too low."
    )
    remedy = f"If that age means 'or older', add --plus-group {limb.age[-1]:g}."
    return [Notice("plus_group", finding, remedy)]
