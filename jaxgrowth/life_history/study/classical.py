"""The classical ogive and catch curve as one method of a study."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.data.requirements import OLDEST_CLASS_READ
from jaxgrowth.life_history.model.classical import Key, chapman_robson, first_read
from jaxgrowth.life_history.model.ogive import AT_AGE, Ogive


class Classical(Ogive):
    """Logistic regression on the first read, and Chapman-Robson's z through an age-length key.

    The catch curve starts `past_peak` years after the commonest age.
    """

    names: tuple[str, str] = eqx.field(static=True, default=AT_AGE)
    length_bin: float = 1.0
    past_peak: float = 0.0

    def prepare(self, data: Any) -> Params:
        rows = {"x": first_read(data.fish, jnp), "mature": data.mature, "count": data.count}
        key = Key.of(data.fish, data.count, self.length_bin, jnp)
        numbers, aged = key.numbers(OLDEST_CLASS_READ + 1, jnp)
        z = chapman_robson(numbers, aged, numbers.argmax() + self.past_peak, xp=jnp)
        return super().prepare(rows) | {"z": jnp.stack(z)}

    def units(self, data: Params) -> tuple[Params, Array]:
        return super().units({name: a for name, a in data.items() if name != "z"})

    def derived(self, p: Params, data: Params) -> Params:
        return {"z": data["z"][0]}

    def closed_form_se(self, data: Params) -> Params:
        return {"z": data["z"][1]}
