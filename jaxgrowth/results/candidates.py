"""`compare`: naming the models of a comparison, and fitting them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.results.calls import accepted, each_alone, fit
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.family import families, family_of, in_groups
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.result import Estimated, HasPredictiveCheck, Result, describe

_OF_FITS = ("fix", "start", "_quick")


def compare(
    candidates: Any,
    data: Any = None,
    *,
    method: str = "ml",
    conditional: bool = False,
    **options: Any,
) -> Any:
    """Compare fits or posteriors; or models, which are first fitted to `data`.

    candidates: a list, or a mapping from labels. "age-methods" stands for Cope & Punt's five
        treatments of age, and `classes`.
    method: for models, ml or mcmc.
    conditional: for growth posteriors, add Hatch & Jiao's p-value and DIC, unranked.
    options: passed to `fit` or `sample`. Each model takes the `fix`, `start` and `priors` that
        name its own parameters.

    One growth model with fish in groups gives Kimura's tests. `share` then names the parameters
    that every model shares: by default, those of the errors in lengths and reads.
    """
    if method not in ("ml", "mcmc"):
        raise unknown("method", method, ("ml", "mcmc"))
    share = options.pop("share", None)
    if groups := in_groups(data, share):
        if method != "ml" or conditional or options.keys() - {*_OF_FITS, "progress"}:
            raise InputError("Groups are compared by likelihood ratios, with no sampling options.")
        return groups.compare(candidates, data, share, **options)
    if isinstance(candidates, str):
        named = (f.model_sets[candidates]() for f in families() if candidates in f.model_sets)
        candidates = next(named, None)
    if not isinstance(candidates, Mapping | list | tuple) or len(candidates) < 2:
        raise InputError("compare takes a list of two or more fits, posteriors or models.")
    items = list(candidates.values() if isinstance(candidates, Mapping) else candidates)
    done = [isinstance(item, Result) for item in items]
    if any(done) and (not all(done) or data is not None or options):
        raise InputError("compare takes either results alone, or models with their data.")
    if not any(done) and data is None:
        raise InputError("To compare models, give their data too: compare(models, data).")
    labels = list(map(str, candidates)) if isinstance(candidates, Mapping) else labels_of(items)
    results, notes = dict(zip(labels, items, strict=True)), list[Notice]()
    if not any(done):
        if conditional and method == "ml":
            raise InputError("conditional is for posteriors, so it needs method 'mcmc'.")
        data = _kind(items)._in_common(items, data)
        results, notes = fit_all(results, data, method, options)
    if not all(isinstance(each, Estimated) and not each._batched for each in results.values()):
        raise InputError("compare takes single fits or posteriors, not batches or other results.")
    if len({isinstance(result, Fit) for result in results.values()}) > 1:
        raise InputError("Fits and posteriors have no criterion in common. Compare one kind.")
    if conditional and not all(isinstance(each, HasPredictiveCheck) for each in results.values()):
        raise InputError("conditional is for posteriors of growth models.")
    kind = _kind([result.model for result in results.values()])
    return kind(results, conditional, tuple(notes))


def _kind(models: Sequence[Any]) -> type[Comparison]:
    """The models' own kind of comparison, if they are of one family."""
    kinds = {family_of(model).comparison for model in models}
    return kinds.pop() if len(kinds) == 1 else Comparison


def labels_of(items: Sequence[Any]) -> list[str]:
    """The options in which the models differ, numbered where those are not enough."""
    models = [item.model if isinstance(item, Estimated) else item for item in items]

    def word(key: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return key if isinstance(value, bool | dict) else f"{key} {value}"

    words = [
        {key: word(key, value) for key, value in each.items()} for each in map(describe, models)
    ]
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
) -> tuple[dict[str, Any], list[Notice]]:
    """A model that the data rule out is left out with a note, unless all are."""
    progress = options.pop("progress", None) or (lambda *_: None)
    if extra := method == "ml" and options.keys() - {*_OF_FITS}:
        raise InputError(f"{min(extra)} is for sampling, so it needs method 'mcmc'.")
    call: Any = fit
    if method == "mcmc":
        from jaxgrowth.results.sampling import sample

        call = sample

    def parameters_of(model: Any) -> list[str]:
        if method == "mcmc":
            model = family_of(model).posterior()._expecting(model, options.get("priors"))
        model = family_of(model).comparison._holding(model, options.get("fix") or {})
        settled, taken = accepted(model, data, quick=options.get("_quick", False))
        if unbatch(taken)[1]:
            raise InputError("compare takes one data set, not a batch.")
        return list(settled.bind(taken)[0].parameters())

    names, errors = each_alone(parameters_of, models)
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
    return results, [
        Notice("model_left_out", f"{label} was left out: {error}")
        for label, error in errors.items()
    ]
