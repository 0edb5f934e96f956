"""A life-history model and its data, as a saved file holds them."""

from collections.abc import Mapping
from typing import Any

from jaxgrowth.growth.results import fit as growth
from jaxgrowth.life_history.data.specimens import Labels, LifeData
from jaxgrowth.life_history.model.options import LifeHistory


def stored(model: LifeHistory, data: LifeData) -> dict[str, Any]:
    rest = {**vars(data), "fish": None, "labels": data.labels and vars(data.labels)}
    return {**growth.stored(model, data.fish), "life": rest}


def restored(content: Mapping[str, Any]) -> tuple[LifeHistory, LifeData]:
    """The inverse of `stored`."""
    rest = {**content["life"], "fish": growth.restored({**content, "model": {}})[1]}
    if labels := rest["labels"]:
        rest["labels"] = Labels(**{**labels, "unread": tuple(map(tuple, labels["unread"]))})
    return LifeHistory(**content["model"]), LifeData(**rest)
