"""Naming the models of a comparison, and fitting them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.errors import InputError
from jaxgrowth.results.calls import fit
from jaxgrowth.results.families import fit_class, posterior_class
from jaxgrowth.results.result import Result


def labels_of(items: Sequence[Any]) -> list[str]:
    """The options in which the models differ, numbered where those are not enough."""
    models = [getattr(item, "model", item) if isinstance(item, Result) else item for item in items]
    described = [
        m
        if isinstance(m, dict)
        else getattr(m, "describe", lambda m=m: {"name": type(m).__name__})()
        for m in models
    ]

    def word(key: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return key if isinstance(value, bool | dict) else f"{key} {value}"

    words = [{key: word(key, value) for key, value in each.items()} for each in described]
    labels = [
        ", ".join(w for key, w in each.items() if any(other.get(key) != w for other in words))
        for each in words
    ]
    return [
        label if label and labels.count(label) == 1 else f"{label or 'model'} {i + 1}"
        for i, label in enumerate(labels)
    ]


def fit_all(
    models: Mapping[str, Any], data: Any, method: str, options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """A model that the data rule out is left out with a note, unless all are."""
    progress = options.pop("progress", None) or (lambda *_: None)
    if extra := method == "ml" and options.keys() - {"fix", "start"}:
        raise InputError(f"{min(extra)} is for sampling, so it needs method 'mcmc'.")
    call: Any = fit
    if method == "mcmc":
        from jaxgrowth.results.sampling import sample

        call = sample

    names, errors = {}, {}
    for label, model in models.items():
        try:
            if method == "mcmc":
                settled, taken = posterior_class(model)._accept(model, data, options.get("priors"))
            else:
                settled, taken = fit_class(model)._accept(model, data)
            if unbatch(taken)[1]:
                raise InputError("compare takes one data set, not a batch.")
            names[label] = list(settled.bind(taken)[0].parameters())
        except InputError as error:
            errors[label] = error
    if not names:
        raise next(iter(errors.values()))
    known = dict.fromkeys(name for each in names.values() for name in each)

    def own(given: Any, label: str) -> Any:
        """What concerns one model. A name that no model has stays in, to be refused."""
        if isinstance(given, Mapping):
            return {k: v for k, v in given.items() if k in names[label] or k not in known}
        return [own(part, label) for part in given] if isinstance(given, list | tuple) else given

    results = {}
    for done, label in enumerate(names):
        progress("models", done, len(names))
        results[label] = call(models[label], data, **{k: own(v, label) for k, v in options.items()})
    progress("models", len(names), len(names))
    return results, [f"{label} was left out: {error}" for label, error in errors.items()]
