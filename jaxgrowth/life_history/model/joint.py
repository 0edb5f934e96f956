"""All the parts of a life history as one model for the engine.

The parts share no parameter: the ages, with growth, maturity at age and mortality; maturity at
length; and weight at length. Maturity at length is a second description of the maturity states.
Its likelihood is searched with the rest, and is then set `aside` from theirs.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.sums import Sum
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, changed
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.sample import columns
from jaxgrowth.life_history.data.specimens import Collapsed, LifeData
from jaxgrowth.life_history.model import allometry, catch_curve, ogive
from jaxgrowth.life_history.model.allometry import Allometry, Weighings
from jaxgrowth.life_history.model.catch_curve import Outline
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.life_history.model.maturity import SIZE_EFFECT, SIZE_SD, Maturity
from jaxgrowth.life_history.model.ogive import Ogive


class LifeModel(Sum):
    """Any model of the ages is integrated, and the ogives and the weights are in closed form.

    After the parts' own, the prepared data hold any `Outline`, and the rows as they were given.
    """

    adjusted: bool = eqx.field(static=True)

    @property
    def ages(self) -> GrowthModel | None:
        return next((part for part in self.parts if isinstance(part, GrowthModel)), None)

    @property
    def classes(self) -> AgeClasses | None:
        return self.ages.classes if self.ages else None

    @property
    def maturity(self) -> Maturity | None:
        """At age, if the ages are classes."""
        each = self.classes.measurements if self.classes else ()
        return next((part for part in each if isinstance(part, Maturity)), None)

    @property
    def ogives(self) -> list[Ogive]:
        return [part for part in self.closed if isinstance(part, Ogive)]

    def prepare(self, data: LifeData | Collapsed) -> tuple[Any, ...]:
        if isinstance(data, LifeData):
            data = Collapsed(data, None, data.count, data.weight)
        kinds, each, outline = data.kinds, list[Any](), None
        for part in self.parts:
            if isinstance(part, Ogive):
                rows = {"x": _against(part, kinds.fish), "mature": kinds.mature}
                each.append(part.prepare(rows | {"count": kinds.count}))
            elif isinstance(part, Allometry):
                length = _spread(kinds.fish.length, data.kind)
                each.append(Weighings.of(length, data.weight, data.count))
            else:
                each.append(part.prepare(self._fish(kinds)))
        if self.classes and "sigma_r" in self.classes.parameters():
            outline = Outline.of(each[0], self.classes.ages)
        return *each, outline, data

    def _fish(self, data: LifeData) -> GrowthData:
        """The fish, with any maturity among their covariates."""
        if self.maturity is None:
            return data.fish
        return data.but(
            covariates=(data.fish.covariates or {}) | {Maturity.column: data.mature}
        ).fish

    def observations(self, data: Any) -> Array:
        return jnp.stack([part.observations(own) for part, own in self.each(data)]).max()

    def adjustment(self, p: Params, data: Any) -> Any:
        """In a small sample, age and length together can part the mature fish from the rest."""
        if not self.adjusted:
            return 0.0
        outline, size = data[-2], p.get(SIZE_EFFECT, 0.0) / SIZE_SD
        return (outline.adjustment(p) if outline else 0.0) - 0.5 * size**2

    def derived(self, p: Params, data: Any) -> Params:
        again = jnp.zeros(())
        if len(self.ogives) + bool(self.maturity) > 1:
            part, own = [each for each in self.each(data) if isinstance(each[0], Ogive)][-1]
            again = part.total(p, own, None)[0]
        return {"aside": again + self.adjustment(p, data)}

    def search_penalty(self, p: Params, data: Any) -> Array:
        return -self.derived(p, data)["aside"]

    def free_of_effects(self) -> Sequence[str]:
        tied = self.ages and (self.ages.free or self.ages.groups())
        return [
            name for part in (self.closed if tied else self.parts) for name in part.parameters()
        ]

    @property
    def has_small_sample(self) -> bool:
        return True

    def small_sample(self, estimate: Params, se: Params, data: Any, level: float) -> Params:
        """Those of any groups; and Student's interval for z, wherever sigma_r is estimated."""
        from scipy.special import stdtrit

        data = data.kinds if isinstance(data, Collapsed) else data
        found = self.ages.small_sample(estimate, se, data.fish, level) if self.ages else {}
        if "z" not in estimate:
            return found
        each = [data[i] for i in range(len(data.count))] if data.batched else [data]
        freedom = [catch_curve.freedom(first_read(one.fish), one.count) for one in each]
        shaped = np.reshape(freedom, np.shape(se["z"]))
        t = stdtrit(np.where(np.isnan(se["sigma_r"]), np.inf, shaped), 0.5 + level / 2)
        return found | {"z": catch_curve.PARAMETERS["z"].interval(estimate["z"], se["z"], t)}

    def by_part(self, p: Params, data: Any) -> dict[str, Array]:
        """Each row's log-likelihood in each part, unweighted and given any effects: under "ages",
        "weight", and the first parameter of each ogive."""
        found, kind = {}, data[-1].kind
        for part, own in self.each(data):
            if isinstance(part, Ogive):
                found[part.names[0]] = _spread(part.loglik(part.terms(p, own), own), kind)
            elif isinstance(part, Allometry):
                found["weight"] = own.each(p)
            else:
                found["ages"] = _spread(
                    jnp.where(own.counted > 0, part.given_modes(p, own), 0), kind
                )
        return found

    def unit_logliks(self, p: Params, data: Any) -> tuple[Array, Array]:
        return sum(self.by_part(p, data).values(), jnp.zeros(())), data[-1].count

    def simulate(self, p: Params, like: LifeData, key: Array) -> LifeData:
        if like.fish.count is not None:
            raise InputError("like must have one row a fish, with no count, to be simulated.")
        keys, fish, mature, weight = jax.random.split(key, 3), like.fish, None, None
        if self.ages:
            fish = self.ages.simulate(p, self._fish(like), keys[0])
            values = dict(fish.covariates or {})
            mature = values.pop(Maturity.column, None)
            fish = changed(fish, covariates=values)
        if mature is None and self.ogives:
            mature = (
                self.ogives[0].draw(p, _against(self.ogives[0], fish), keys[1]) + 0 * like.mature
            )
        if "weight_a" in p:
            weight = allometry.draw(p, fish.length, keys[2]) + 0 * like.weight
        return LifeData(fish, mature, weight, like.measured)


def _against(model: Ogive, fish: GrowthData) -> Array:
    """Each fish's length, or its mean read."""
    if model.names == ogive.AT_LENGTH:
        return fish.length
    reads = columns(fish)
    age = jnp.where(reads.number > 0, reads.mean, jnp.nan)
    if fish.known_age is not None:
        age = jnp.where(jnp.isnan(fish.known_age), age, fish.known_age)
    return age + (0.0 if fish.fraction is None else fish.fraction)


def _spread(values: Array, kind: Array | None) -> Array:
    return values if kind is None else values[kind]
