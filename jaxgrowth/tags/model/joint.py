"""Otoliths and tags on one curve: the sum of a growth model's likelihood and the tagged fish's."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.integration.sums import Sum
from jaxgrowth.engine.numerics.special import saturate, unsaturate
from jaxgrowth.growth.model.sample import Sample, average
from jaxgrowth.growth.model.starts import curve_guesses
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.increments import redrawn
from jaxgrowth.tags.model.releases import Anchored
from jaxgrowth.tags.model.sample import guess, summarise

_GROWN = 0.9  # of the way to linf, beyond which a length gives no starting age


class Sources(NamedTuple):
    otoliths: Sample
    releases: Anchored


class Joint(Sum):
    """The parts are the otoliths' `GrowthModel` and the `Releases`."""

    @property
    def otoliths(self) -> Any:
        return self.integrated[0]

    @property
    def releases(self) -> Any:
        return self.integrated[1]

    def prepare(self, data: TagData) -> Sources:
        aged = self.otoliths.prepare(data.otoliths)
        return Sources(aged, Anchored(summarise(data, dated=False), aged.anchors))

    def observations(self, data: Sources) -> Array:
        return self.otoliths.observations(data.otoliths) + data.releases.tags.weight.sum()

    def starts(self, data: Sources) -> list[Params]:
        """The curve that the otoliths suggest, and one that grows as the tagged fish do."""
        aged, tags, lengths = data.otoliths, data.releases.tags, self.otoliths.lengths
        first, at = self.otoliths.starts(aged)[0], aged.anchors
        own, found = curve_guesses(aged, lengths.relative)[0][0], guess(tags, robust=True)
        rate = jnp.abs(found["rate"] + found["k"] * (tags.middle - own["l_young"]))
        l_old = own["l_young"] + rate * saturate(found["k"], at.old - at.young)
        curves = [{**own, "l_old": l_old, "k": found["k"]}, own]
        return [
            {**first, **lengths.form.start(curve, at), **self._release_start(curve, data)}
            for curve in curves
        ]

    def _release_start(self, curve: Params, data: Sources) -> Params:
        """From the age at which the curve reaches each length at release."""
        tags, at, k = data.releases.tags, data.otoliths.anchors, curve["k"]
        rate = (curve["l_old"] - curve["l_young"]) / saturate(k, at.old - at.young)
        way = (tags.units["l1"] - curve["l_young"]) / rate
        age = at.young + unsaturate(k, jnp.where(k * way < _GROWN, way, _GROWN / k))
        logs = jnp.log(jnp.maximum(age, 0.2 * at.young + 0.01))
        mean = average(logs, tags.weight)
        sd = jnp.sqrt(average((logs - mean) ** 2, tags.weight) + 0.01)
        return self.releases.start_at(jnp.exp(mean), sd)

    def starts_wanted(self, data: Sources) -> int:
        return 2

    def adjustment(self, p: Params, data: Sources) -> Any:
        return -self.releases.search_penalty(p, data.releases)

    def diagnose(self, p: Params, se: Params, data: Sources, status: Array) -> Array:
        status = self.otoliths.diagnose(p, se, data.otoliths, status)
        return jnp.where(data.releases.tags.invalid, Status.INVALID_DATA, status)

    def priors(self, data: Sources) -> Mapping[str, Any]:
        import numpyro.distributions as dist  # slow to import

        own: dict[str, Any] = {
            "release_age": (dist.LogNormal, jnp.log(data.otoliths.mean_age + 0.5), 1.5),
            "release_sd": (dist.HalfNormal, 1.0),
            "release_slopes": (dist.LogNormal, jnp.log(0.4), 1.0),
            "shared": (dist.Uniform, 0.0, 1.0),
            "p": (dist.Beta, 1.0, 19.0),
        }
        return {
            **self.otoliths.priors(data.otoliths),
            **{n: own[n][0](*own[n][1:], validate_args=False) for n in self.releases.parameters()},
        }

    def simulate(self, p: Params, like: TagData, key: Array) -> TagData:
        assert like.otoliths is not None
        data, keys = self.prepare(like).releases, jax.random.split(key)
        tags = redrawn(like, data.tags, *self.releases.draw(p, data, keys[0]))
        return dataclasses.replace(tags, otoliths=self.otoliths.simulate(p, like.otoliths, keys[1]))
