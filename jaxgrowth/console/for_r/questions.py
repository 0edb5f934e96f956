"""What R's methods ask of a result. Each answer is a mapping that JSON can hold.

Predictions and fitted values are as R's users expect them: one for each row, in the rows' order.
"""

import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import texts
from jaxgrowth.results.calls import load
from jaxgrowth.results.family import family_of
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.document import as_text
from jaxgrowth.results.result import ByGroup, Estimated, ListsFish, Predicts, describe, parts
from jaxgrowth.tables import cells

_OF_TAGS = {"l1": "length", "dt": "years", "t1": "t1"}


@runtime_checkable
class LifeHistoryResult(Protocol):
    _growth: Any
    """The fit of the growth curve, or None."""
    _plan: Any
    """Its `parts`, whether its fish are `aged`, and its `growth` model."""


@runtime_checkable
class HoldsFish(Protocol):
    fish: Any
    """The lengths and ages among a life history's data."""


@runtime_checkable
class HasCovariates(Protocol):
    covariates: Mapping[str, Any] | None
    _levels: Sequence[tuple[str, Sequence[str]]]
    """The labels of each covariate that was text."""


def growth_of(result: Any) -> Any:
    """The result, or for a life history that of its growth curve."""
    return result._growth if isinstance(result, LifeHistoryResult) else result


def fish_of(result: Any) -> Any:
    """A result's data, or for a life history their lengths and ages."""
    return result.data.fish if isinstance(result.data, HoldsFish) else result.data


def prediction(
    result: Any, newdata: Mapping[str, Sequence[Any]] | None = None, **options: Any
) -> dict[str, Any]:
    """`predict` at each row of `newdata`; with no points at all, at each fish that was fitted."""
    if not isinstance(result, Predicts):
        raise InputError("this result predicts nothing.")
    try:
        if newdata is not None:
            table = _at_rows(result, newdata, options)
        elif options.keys() & {"age", "length"}:
            table = result.predict(**options)
        else:
            table = _each_fish(result, options)[1]
    except TypeError as error:
        raise InputError(f"predict: {error}") from None
    return {"table": dict(table.items())}


def fitted(result: Any) -> dict[str, Any]:
    """Each fish's `row`, `observed` and `fitted` values, any `residual`, and where it stands."""
    return {"table": dict(_each_fish(result, {})[0].items())}


def _is_of_tags(part: Any) -> bool:
    return family_of(part.model).name == "tags"


def _covariates(part: Any) -> dict[str, np.ndarray]:
    """The columns that a result's formulas name, with a value for each fish of its data."""
    data, found = fish_of(part), {}
    if not (isinstance(data, HasCovariates) and data.covariates):
        return {}
    for name, values in data.covariates.items():
        if labels := dict(data._levels).get(name):
            values = np.array([*labels, None], object)[np.nan_to_num(values, nan=-1).astype(int)]
        if not name.startswith("~"):
            found[name] = values
    return found


def points(part: Any) -> tuple[str, ...]:
    """The arguments of `predict` that say where to predict. The first is needed."""
    alone = _is_of_tags(part) and part.data.otoliths is None
    return tuple(_OF_TAGS.values()) if alone else ("age",)


def _predicted(part: Any, rows: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """One result's `predict` at these rows, with their index."""
    given = {name: rows[name].to_numpy() for name in points(part) if name in rows}
    if at := {name: rows[name].to_numpy() for name in _covariates(part) if name in rows}:
        given["at"] = at
    return part.predict(**{**given, **options}).set_axis(rows.index)


def _at_rows(
    result: Any, newdata: Mapping[str, Sequence[Any]], options: Mapping[str, Any]
) -> pd.DataFrame:
    """Other columns are ignored, and a row with a gap gets missing values."""
    each, by = parts(result), result.by if isinstance(result, ByGroup) else None
    first = next(iter(each.values()))
    given = {name: np.ravel(options[name]).tolist() for name in points(first) if name in options}
    options = {name: value for name, value in options.items() if name not in given}
    rows = _chosen({**given, **dict(newdata)}, points(first), list(_covariates(first)), by)
    complete = rows.dropna(subset=[name for name in rows if name != "t1"])
    if by and by not in rows:
        stacked = {
            label: _with_gaps([_predicted(part, complete, options)], rows)
            for label, part in each.items()
            if part.ok
        }
        return pd.concat(stacked, names=["group"]).reset_index(0)
    if not by:
        return _with_gaps([_predicted(first, complete, options)], rows)
    labels = _labels(result, rows[by])
    tables = [
        _predicted(part, complete[labels[complete.index] == label], options)
        for label, part in each.items()
        if part.ok
    ]
    return pd.concat([labels.rename("group"), _with_gaps(tables, rows)], axis=1)


def _chosen(
    newdata: Mapping[str, Sequence[Any]],
    needed: Sequence[str],
    covariates: Sequence[str],
    by: str | None,
) -> pd.DataFrame:
    """The columns that matter, under the result's spelling of their names."""
    spelling = {cells.key(name): name for name in newdata}
    wanted = [*needed, *covariates, *([by] if by else [])]
    names = {name: name if name in newdata else spelling.get(cells.key(name)) for name in wanted}
    found = {name: newdata[own] for name, own in names.items() if own is not None}
    if needed[0] not in found:
        raise InputError(f"`newdata` needs a column named {needed[0]}.")
    absent = [name for name in covariates if name not in found]
    if absent and (unused := [name for name in newdata if name not in names.values()]):
        warnings.warn(
            f"`newdata` has {cells.listing(unused)} but no {cells.listing(absent)}, so the "
            "prediction is averaged over that.",
            stacklevel=1,
        )
    sizes = {len(values) for values in found.values()} - {1}
    if len(sizes) > 1:
        raise InputError(f"In `newdata`, {' and '.join(found)} must have one value, or as many.")
    size = min(sizes, default=1)
    return pd.DataFrame(
        {
            name: list(values) * size if len(values) == 1 else values
            for name, values in found.items()
        }
    )


def _labels(result: ByGroup, given: pd.Series) -> pd.Series:
    """Each row's group as the result spells it. One with no curve of its own stays, as a gap."""
    mixed = result._unassigned
    known = [*result.groups, *result.left_out, *(mixed.label.split(",") if mixed else [])]
    spelling = {cells.fold(label): label for label in known}

    def spelt(value: Any) -> str:
        if (label := spelling.get(cells.fold(cells.as_text(value)))) is None:
            raise unknown(f"value of {result.by} in newdata", cells.as_text(value), known)
        return label

    return given.astype(object).map(spelt, na_action="ignore")


def _with_gaps(tables: Sequence[pd.DataFrame], rows: pd.DataFrame) -> pd.DataFrame:
    """The predictions in the order of `rows`. A gap keeps the values that it was given."""
    if not tables:
        raise InputError("no group converged, so there is nothing to predict from.")
    table = pd.concat(tables).reindex(rows.index)
    return table.assign(**{name: rows[name] for name in rows if name in table})


def _each_fish(result: Any, options: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fish that were fitted and their predictions, each with a line for each row of the data.

    A fish of unknown group is fitted by the groups' mean, and has no interval.
    """
    tables = {label: _own_fish(part, options) for label, part in parts(result).items() if part.ok}
    if not tables:
        raise InputError("this result did not converge, so it has no fitted values.")
    fish, bands = (
        pd.concat(dict(zip(tables, side, strict=True)), names=["group"]).reset_index(0)
        for side in zip(*tables.values(), strict=True)
    )
    if (mixed := fish.index.duplicated(keep=False)).any():
        share = fish["count"] / fish.groupby("row")["count"].transform("sum")
        for name in ("fitted", "residual"):
            if name in fish:
                fish[name] = (share * fish[name]).groupby("row").transform("sum")
        bands.loc[mixed, bands.columns != "age"] = np.nan
        bands.loc[mixed, "length"] = fish.loc[mixed, "fitted"].to_numpy()
    if not isinstance(result, ByGroup):
        bands = bands.drop(columns="group")
    once = ~fish.index.duplicated()
    return fish[once].sort_index().reset_index(), bands[once].sort_index().reset_index()


def _own_fish(part: Any, options: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`_each_fish` for one result that has no groups."""
    fish = _tagged(part) if _is_of_tags(part) else _aged(part)
    bands = _predicted(part, fish, options)
    if "fitted" not in fish:
        fish["fitted"] = bands["growth" if "growth" in bands else "length"]
    return fish, bands


def _aged(part: Any) -> pd.DataFrame:
    """Each fish at its estimated age. Those of a further table of lengths are no rows of ours."""
    growth = growth_of(part)
    if not isinstance(growth, ListsFish):
        raise InputError("this result has no growth curve, so it has no fitted lengths.")
    fish = growth.fish().rename(columns={"length": "observed"}).query("row > 0").set_index("row")
    if covariates := _covariates(part):
        own = pd.DataFrame(covariates, index=fish_of(part).origin.rows).loc[fish.index]
        fish = fish.assign(**dict(own.items()))
    return fish


def _tagged(part: Any) -> pd.DataFrame:
    """Each fish's increment. With otoliths, `age` is that at recapture."""
    if isinstance(part, ListsFish):
        fish = part.fish().rename(columns={"expected": "fitted"})
    elif part.data.otoliths is None:
        fish = pd.DataFrame({"row": part.data.origin.rows, **part.data.arrays()})
    else:
        raise InputError("a posterior of tags with otoliths has no fitted values. Give ages.")
    fish["observed"] = fish["l2"] - fish["l1"]
    if "age" in fish:
        fish["age"] += fish["dt"]
    return fish.rename(columns=_OF_TAGS).set_index("row")


def _overview(result: Any) -> dict[str, Any]:
    document, first = result._document(), next(iter(parts(result).values()))
    return {
        "text": as_text(document, warnings=False),
        "warnings": texts(document.warnings),
        "ok": result.ok,
        "result": result.to_dict(),
        "brief": {sheet.name: sheet.columns() for sheet in document.sheets if sheet.brief},
        "tables": [sheet.name for sheet in document.sheets],
        "figures": [plot.name for plot in document.plots],
        "estimates": {
            label: _estimates(part)
            for label, part in parts(result).items()
            if isinstance(part, Estimated)
        },
        "df": _free(result),
        "points": points(first) if isinstance(result, Predicts) else None,
        "latent": _explains_ages(first),
    }


def _explains_ages(result: Any) -> bool:
    """Whether the likelihood is of ages too, as that of a regression is not."""
    growth = growth_of(result)
    options = describe(growth.model) if isinstance(growth, Estimated) else {}
    return options.get("ages") in ("classes", "continuous")


def _free(result: Any) -> int | None:
    aic, loglik = (result._json().get(name) for name in ("aic", "loglik"))
    return round(aic / 2 + loglik) if aic is not None and abs(aic) < float("inf") else None


def _estimates(result: Any) -> dict[str, Any]:
    if not isinstance(result, Fit):
        parameters, values = result._inputs.parameters, result.median
        pooled = result._run.draws.reshape(-1, result._run.draws.shape[-1])
        covariance = np.atleast_2d(np.cov(pooled.T))
    else:
        parameters, values, covariance = result._parameters, result.estimate, result.covariance
    estimate = np.concatenate([np.ravel(values[name]) for name in parameters])
    return {"names": element_names(parameters), "estimate": estimate, "covariance": covariance}


def _intervals(result: Any, **options: Any) -> dict[str, Any]:
    found = result.interval(**options)
    each = found.values() if isinstance(result, ByGroup) else [found]
    ends = np.hstack([np.reshape(pair, (2, -1)) for named in each for pair in named.values()])
    # JSON has no infinity, and an open end is not a missing one.
    return {"ends": [[repr(end) for end in side] for side in ends.tolist()]}


def _comparable(result: Any, others: Sequence[str]) -> dict[str, Any]:
    """Whether these saved fits are likelihoods of the same data as `result`, and if not why."""
    fits = {f"model {i}": fit for i, fit in enumerate([result, *map(load, others)], 1)}
    return {"obstacle": _obstacle(fits)}


def _obstacle(fits: Mapping[str, Any]) -> str | None:
    firsts = {label: next(iter(parts(fit).values())) for label, fit in fits.items()}
    if len({family_of(first.model).name for first in firsts.values()}) > 1:
        return "These are likelihoods of different kinds of data."
    if plans := {k: fit._plan for k, fit in firsts.items() if isinstance(fit, LifeHistoryResult)}:
        if len({tuple(plan.parts) for plan in plans.values()}) > 1:
            return "These life histories have different parts, so their data differ."
        # With the same parts, they can differ only as their growth models do.
        fits = {
            label: SimpleNamespace(model=plan.growth, data=fish_of(fits[label]))
            for label, plan in plans.items()
            if plan.aged
        }
    if not fits:
        return None
    return family_of(next(iter(fits.values())).model).comparison(dict(fits))._obstacle


def _figure(result: Any, path: str, name: str | None = None) -> dict[str, Any]:
    result.plot(name).savefig(path, dpi=200)
    return {}


QUESTIONS: dict[str, Any] = {
    "overview": _overview,
    "intervals": _intervals,
    "prediction": prediction,
    "fitted": fitted,
    "comparable": _comparable,
    "table": lambda result, name=None: {"table": dict(result.to_frame(name).items())},
    "figure": _figure,
}
