"""Whether another column of the file explains how much each fish grew, by growth's own test."""

import re
import shlex
from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import columns
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.tables.cells import key
from jaxgrowth.tags.checks.scatter import Fish
from jaxgrowth.tags.data.groups import counterpart
from jaxgrowth.tags.data.recaptures import TagData

# These follow from the growth or from the time at liberty, and are no cause of either.
_OUTCOME = re.compile("grow|grew|incr|mou?lt|shr[iau]nk|libert|atlarge|elapsed|days")
_LEAST_NAMED = 10


class Found(NamedTuple):
    check: Check
    terms: np.ndarray | None = None
    """If it failed, the columns that would give each group its own mean."""


def groups(data: TagData, fish: Fish, fitted: np.ndarray, by: str | None) -> Found:
    """`fitted` has the slopes of the mean, and `by` names any columns that part the fish now."""
    if not (data.origin and data.origin.columns):
        return Found(Check("groups"))
    ones, table = np.ones(len(fitted)), data.origin.others()
    # Growth's residuals are of length at age. Here the increment stands for the length, and a
    # column that follows either it or the second length is an outcome.
    residuals = Residuals(
        place=fish["place"],
        count=fish["count"],
        stands_for=ones,
        age=fish["l2"],
        length=fish["expected"],
        variance=fish["noise"] ** 2,
        own=ones,
        residual=fish["score"],
        rate=ones,
        gradient=fitted / (np.linalg.norm(fitted / fish["noise"][:, None], axis=0) + 1e-300),
    )
    others = [
        column
        for column in columns.labelled(residuals, table, fish["l2"] - fish["l1"])
        if not (column.clustered or _OUTCOME.search(key(column.column)))
    ]
    found = columns.strongest(residuals, others)
    if found is None:
        return Found(Check("groups"))
    column, trend = found[:2]
    if not trend.fails:
        return Found(Check("groups", p=trend.p))
    if column.values is None:
        remedy = _by(data, column.column, by)
    else:
        middle = f"{np.nanmedian(column.values):.4g}"
        halves = [shlex.quote(f"{column.column}{sign}{middle}") for sign in ("<=", ">")]
        remedy = f"Fit two halves apart, with --where {halves[0]} and with --where {halves[1]}"
        code = np.where(np.isnan(column.values), 0, 1 + (column.values > float(middle)))
        labels = np.array(["", f"up to {middle}", f"over {middle}"])
        column = column._replace(labels=labels, code=code)
    member = column.code[:, None] == np.flatnonzero(np.bincount(column.code) >= _LEAST_NAMED)
    finding = f"Growth differs with column {column.column!r}{_in_words(fish, column)}."
    terms = member[:, :, None] * np.stack([fish["expected"], fish["dt"]], 1)[:, None, :]
    return Found(Check("groups", False, trend.p, finding, remedy), terms.reshape(len(ones), -1))


def _in_words(fish: Fish, column: columns.Labelled) -> str:
    """The fastest and the slowest group, by their growth over that expected of their fish."""
    number, grown, expected = (
        np.bincount(column.code, fish["count"] * values, len(column.labels))
        for values in (1, fish["l2"] - fish["l1"], fish["expected"])
    )
    named = (number >= _LEAST_NAMED) & (column.labels != "") & (expected > 0)
    if named.sum() < 2:
        return ""
    ratio, labels = grown[named] / expected[named], column.labels[named].tolist()
    return (
        f": {labels[ratio.argmax()]!r} grew {ratio.max():.2f} times as much as one curve expects, "
        f"and {labels[ratio.argmin()]!r} {ratio.min():.2f} times"
    )


def _by(data: TagData, column: str, by: str | None) -> str:
    flag = f"--by {shlex.quote(f'{by},{column}' if by else column)}"
    aged = data.otoliths and data.otoliths.origin
    if data.otoliths is None or (aged and counterpart(aged.others(), column)):
        return flag
    return f"{flag} without --otoliths, which have no such column"
