"""What fits and posteriors of tags share: their words, their saved form and their predictions."""

import abc
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import Origin, floats
from jaxgrowth.growth.model.candidates import at_mean_read
from jaxgrowth.growth.results import description
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.notices import texts
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.result import frame
from jaxgrowth.tags.data.recaptures import TagData, rows_of, weights
from jaxgrowth.tags.model.options import Tags

if TYPE_CHECKING:
    import pandas as pd

_LIMITS = ("se", "lower", "upper", "prediction_lower", "prediction_upper")
_MEANINGS = {
    "bias": "m is the bias of the second measurement",
    "season": "growth is 1 + u times as fast at the time of year w",
    "outliers": "p is the share of outliers",
    "zeros": "growth that would be below 0 is none",
}


class OfTags(abc.ABC):
    """A fit or a posterior of tags, which has a curve."""

    model: Tags
    data: TagData

    def predict(
        self,
        length: Any = None,
        years: Any = None,
        *,
        t1: Any = None,
        age: Any = None,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """Growth from each `length` in `years`, by default 1; with otoliths, length at each `age`.

        It comes with its SE, its interval, and the interval for a new fish. A season counts only
        if `t1`, the time of release in decimal years, is given. A posterior gives its median, SD
        and quantiles.
        """
        asked = {"length": length, "years": years, "t1": t1, "age": age}
        return frame(self._bands(asked, level))

    @abc.abstractmethod
    def _bands(self, asked: Mapping[str, Any], level: float = 0.95) -> Columns: ...

    @staticmethod
    def _store(model: Tags, data: TagData) -> dict[str, Any]:
        aged = data.otoliths and GrowthFit._store(model.growth, data.otoliths)
        arrays = {**data.arrays(), "origin": data.origin and vars(data.origin)}
        return {"model": {**vars(model), "growth": None}, "data": arrays, "otoliths": aged}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Tags, TagData]:
        otoliths = content["otoliths"]
        growth, aged = GrowthFit._restore(otoliths) if otoliths else (None, None)
        data = dict(content["data"])
        data["origin"] = data["origin"] and Origin(**with_tuples(data["origin"]))
        return Tags(**{**content["model"], "growth": growth}), TagData(**data, otoliths=aged)


def of_data(model: Tags, data: TagData) -> list[str]:
    """The columns used, and the fish that the model leaves out."""
    if data.batched:
        return []
    lines, fish = texts(data.origin.notes if data.origin else ()), listed(model, data)[0]
    if undated := weights(data).sum() - fish["count"].sum():
        lines.append(f"Dropped {undated:g} fish with no date of release, which a season needs.")
    liberty = " to ".join(dict.fromkeys(f"{dt:.3g}" for dt in (fish["dt"].min(), fish["dt"].max())))
    lines.append(
        f"{fish['count'].sum():g} tagged fish, released at lengths of {fish['l1'].min():g} to "
        f"{fish['l1'].max():g}, were at liberty for {liberty} years."
    )
    if shrank := fish["count"] @ (fish["l2"] < fish["l1"]):
        how = (
            "They count as not grown"
            if "zeros" in model.with_
            else "Dropping them would bias growth"
        )
        lines.append(f"{shrank:g} measured shorter at recapture. {how}.")
    if data.otoliths is not None:
        lines += [f"Otoliths: {line}" for line in description.of_data(model.growth, data.otoliths)]
    return lines


def in_words(model: Tags, fixed: Collection[str]) -> list[str]:
    """Sentences that describe resolved options."""
    terms = "".join(f"; {_MEANINGS[name]}" for name in model.with_)
    if model.growth:
        ages = "are lognormal, with median release_age and log SD release_sd"
        if model.release_ages == "free":
            ages = "have median release_age, and a shape that release_slopes set, with a penalty"
        return [
            *description.in_words(model.growth, fixed),
            f"Tags: ages at release {ages}; "
            f"shared is the correlation of a fish's two deviations from the curve{terms}.",
        ]
    alpha, beta = model.reference_lengths or (np.nan, np.nan)
    scatter = f"s is the measurement SD; nu is the CV of growth{terms}."
    line = {
        "francis": f"Model: Francis (1988). {scatter}",
        "schnute": "Model: Francis (1988) on Schnute's curve, which is von Bertalanffy's if b is 1 "
        f"and Gompertz's if it is 0. {scatter}",
    }.get(model.method or "", "Model: Fabens (1965), in which sigma is the SD of every increment.")
    yearly = f"g_alpha and g_beta are a year's growth from lengths {alpha:g} and {beta:g}."
    if "zeros" in model.with_:
        return [
            line,
            f"{yearly} They are means over all animals, whether they grew or not.",
            "The curve, mu, is their median growth where it is above 0, and linf is the length at "
            "which half do not grow.",
        ]
    return [
        line,
        yearly,
        "linf is the length at which mean growth stops, which can exceed that of old fish.",
    ]


def title(kind: str, data: TagData) -> str:
    sources = (data.origin, data.otoliths and data.otoliths.origin)
    names = " and ".join(dict.fromkeys(origin.name for origin in sources if origin))
    return f"{kind} from tags" + " and otoliths" * bool(data.otoliths) + f": {names}" * bool(names)


def listed(model: Tags, data: TagData) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The tagged fish that the model uses, and their places in the data."""
    count = weights(data, "season" in model.with_)
    columns, used = {"row": rows_of(data), **data.arrays(), "count": count}, count > 0
    return {name: np.asarray(a)[used] for name, a in columns.items()}, np.flatnonzero(used)


def predicted(
    model: Tags, asked: Mapping[str, Any], bands: Callable[[Params], Sequence[Any]]
) -> dict[str, np.ndarray]:
    """A table of predictions. `bands` is given the points, padded, and returns their columns."""
    given = {name: floats(name, value) for name, value in asked.items() if value is not None}
    if model.growth and given.keys() != {"age"}:
        raise InputError("With otoliths, this predicts length at age. Use predict(age=...).")
    if not model.growth:
        if "age" in given or "length" not in given:
            raise InputError(
                "Tags alone say nothing of age. Use predict(length=..., years=...), which gives "
                "the growth from that length."
            )
        given.setdefault("years", 1.0)
    try:
        at = dict(zip(given, map(np.ravel, np.broadcast_arrays(*given.values())), strict=True))
    except ValueError:
        raise InputError(f"{' and '.join(given)} must each be one number, or as many.") from None
    for name in (name for name, a in at.items() if name != "t1" and (a < 0).any()):
        raise InputError(f"{name} cannot be negative.")
    size = len(next(iter(at.values())))
    wide = {n: np.resize(a, bucket(size, least=128, steps=1)) for n, a in at.items()}
    if not model.growth:
        wide.setdefault("t1", np.full_like(wide["length"], np.nan))
    names = ("length" if model.growth else "growth", *_LIMITS)
    return at | {name: np.asarray(a)[:size] for name, a in zip(names, bands(wide), strict=True)}


def span(model: Tags, data: TagData, oldest: float = 0.0) -> dict[str, np.ndarray]:
    """Points at which to draw the curve."""
    if data.otoliths is None:
        l1 = listed(model, data)[0]["l1"]
        return {"length": np.linspace(l1.min(), l1.max(), 101)}
    age = otoliths(model, data)["age"]
    return {"age": np.linspace(age.min(), max(age.max(), oldest), 101)}


def otoliths(model: Tags, data: TagData) -> Columns:
    """The length and mean read of each aged fish."""
    return at_mean_read(model.growth.counted(data.otoliths))
