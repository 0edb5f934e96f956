"""Sets of growth models to compare, and whether their likelihoods are of the same data."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, usable
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import Growth

MOST_MODELS = 60
_OF_LENGTHS = ("curve", "error", "variance", "reference_ages", "outliers", "from_birth", "formula")


def age_methods(base: Growth) -> dict[str, Growth]:
    """Cope & Punt's (2007) five methods and `classes`, with the length model of `base`."""
    if base.outliers:
        raise InputError("Cope & Punt's methods have no outliers. Drop it, or list the --ages.")
    if unused := base.describe().keys() - {*_OF_LENGTHS, "read_cv", "read_offset"}:
        raise InputError(f"The age methods set {min(unused)} themselves. Drop it.")
    shared: dict[str, Any] = {name: getattr(base, name) for name in _OF_LENGTHS}
    shared["error"] = base.error or "normal-cv"
    random_effects = {
        f"RE {true_age}": Growth(
            **shared,
            ages="continuous",
            true_age=true_age,
            read_cv="pooled" if base.read_cv is None else base.read_cv,
            integrate="laplace",
            read_offset=base.read_offset,
        )
        for true_age in ("exponential", "gamma")
    }
    known = {ages: Growth(**shared, ages=ages) for ages in SUMMARIES}
    return {
        **known,
        **random_effects,
        "classes": Growth(**shared, ages="classes", read_cv=base.read_cv),
    }


def simpler_formulas(full: Growth) -> dict[str, Growth]:
    """A model, the same without each part of its formulas in turn, and with no formula."""
    from jaxgrowth.growth.model.effects.formula import reductions

    formulas = {"full": full.formula, **reductions(full.formula or ())}
    formulas = {label: texts for label, texts in formulas.items() if texts} | {"no formula": None}
    if len(formulas) > MOST_MODELS:
        raise InputError(f"That makes {len(formulas)} models, and the limit is {MOST_MODELS}.")
    ages = full.true_age or ("gamma" if full.unaged or full.selection else None)
    return {
        label: dataclasses.replace(full, formula=texts, true_age=ages)
        for label, texts in formulas.items()
    }


def combinations(
    choices: Mapping[str, Sequence[str]],
    shared: Mapping[str, Any],
    build: Callable[[Mapping[str, Any]], Growth],
) -> dict[str, Growth]:
    """A model for each combination of `choices`, labelled by them and made by `build`.

    Where known and latent ages are mixed, all have one length error, and the options of latent
    ages go to those alone.
    """
    if (count := math.prod(map(len, choices.values()))) > MOST_MODELS:
        raise InputError(f"That makes {count} models, and the limit is {MOST_MODELS}.")
    mixed = len({ages in SUMMARIES for ages in choices.get("ages", ())}) > 1
    models = {}
    for values in itertools.product(*choices.values()):
        options = {**shared, "error": shared.get("error") or ("normal-cv" if mixed else None)}
        options |= dict(zip(choices, values, strict=True))
        if mixed and options["ages"] in SUMMARIES:
            options = {k: v for k, v in options.items() if k in (*_OF_LENGTHS, "ages")}
        other_curve = (options.get("curve") or "von-bertalanffy") != "von-bertalanffy"
        if (
            other_curve
            and options.get("variance") not in BY_LENGTH
            and choices.keys() & {"curve", "variance"}
        ):
            options.pop("reference_ages", None)
        models[", ".join(options[name] for name in choices if name in options)] = build(options)
    return models


def _covers(model: Growth) -> str:
    """What the likelihood of resolved options is the density of."""
    if model.ages in SUMMARIES:
        return "lengths alone"
    reads = "whole-year reads" if model.ages == "classes" else "unrounded reads"
    if model.read_cv == 0:
        reads = reads.replace("reads", "exact ages")
    offset = f" with 0 as {model.read_offset:g}" if model.read_offset else ""
    window = f", with uniform ages within {model.age_window:g} of them" if model.age_window else ""
    return f"lengths and {reads}{offset}{window}"


def _observed(model: Growth, data: GrowthData) -> np.ndarray:
    """The distinct observations that the likelihood covers, in order, each with its count."""
    used, columns = ~np.isnan(model.counted(data).length), [data.length]
    if model.ages not in SUMMARIES:
        columns += [*np.sort(data.reads).T]
        columns += [a for a in (data.known_age, data.plus_group) if a is not None]
    rows = np.nan_to_num(np.column_stack(columns)[used], nan=-1)
    rows, place = np.unique(rows, axis=0, return_inverse=True)
    count = np.bincount(place.ravel(), None if data.count is None else data.count[used])
    return np.column_stack([rows, count])


def obstacle(fitted: Mapping[str, tuple[Growth, GrowthData]]) -> str | None:
    """Why these models, by label, cannot be ranked; None if they can."""
    groups: dict[str, list[str]] = {}
    for label, (model, _) in fitted.items():
        groups.setdefault(_covers(model), []).append(label)
    if len(groups) > 1:
        kinds = "; ".join(f"{kind} ({' | '.join(labels)})" for kind, labels in groups.items())
        return f"Not ranked, because these are likelihoods of different data: {kinds}."
    first, *others = (_observed(*each) for each in fitted.values())
    if not all(np.array_equal(first, other) for other in others):
        return "Not ranked, because the models were fitted to different fish or reads."
    return None


def at_mean_read(data: GrowthData) -> dict[str, np.ndarray]:
    """The length and mean read of each fish that has both."""
    used = usable(data) & ~np.isnan(data.reads).all(1)
    if not used.any():
        return {"age": data.known_age[usable(data)], "length": data.length[usable(data)]}
    age = np.nanmean(data.reads[used], 1) + (0 if data.fraction is None else data.fraction[used])
    return {"age": age, "length": data.length[used]}
