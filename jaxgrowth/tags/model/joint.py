"""Otoliths and tags on one curve: the sum of a growth model's likelihood and the tagged fish's."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.numerics.special import saturate, unsaturate
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.sample import Sample, average
from jaxgrowth.growth.model.starts import curve_guesses
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.increments import redrawn
from jaxgrowth.tags.model.releases import Anchored, Releases
from jaxgrowth.tags.model.sample import guess, summarise

_GROWN = 0.9  # of the way to linf, beyond which a length gives no starting age


class Sources(NamedTuple):
    otoliths: Sample
    releases: Anchored


class Joint(Model):
    """Its state is a pair: the otoliths' and the tagged fish's."""

    otoliths: GrowthModel
    releases: Releases

    def parameters(self) -> Mapping[str, Parameter]:
        return {**self.otoliths.parameters(), **self.releases.parameters()}

    def prepare(self, data: TagData) -> Sources:
        aged = self.otoliths.prepare(data.otoliths)
        return Sources(aged, Anchored(summarise(data, dated=False), aged.anchors))

    def _parts(self, data: Sources) -> list[tuple[Model, Any]]:
        return [(self.otoliths, data.otoliths), (self.releases, data.releases)]

    def observations(self, data: Sources) -> Array:
        return self.otoliths.observations(data.otoliths) + data.releases.tags.weight.sum()

    def working_scale(self, data: Sources) -> WorkingScale | None:
        return self.otoliths.working_scale(data.otoliths)

    def fixed(self, data: Sources) -> Params:
        return self.otoliths.fixed(data.otoliths)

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

    def initial_state(self, p: Params, data: Sources) -> Any:
        return tuple(model.initial_state(p, part) for model, part in self._parts(data))

    def total(self, p: Params, data: Sources, state: Any) -> tuple[Array, Any]:
        a, b = (m.total(p, d, s) for (m, d), s in zip(self._parts(data), state, strict=True))
        return a[0] + b[0] - self._penalty(p, data), (a[1], b[1])

    def _value(self, p: Params, data: Sources, state: Any) -> Array:
        a, b = (m._value(p, d, s) for (m, d), s in zip(self._parts(data), state, strict=True))
        return a + b - self._penalty(p, data)

    def _penalty(self, p: Params, data: Sources) -> Any:
        return self.releases._penalty(p, data.releases)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        a, b = (
            model._evaluate(unpack, x, part, warm, probe)
            for (model, part), warm in zip(self._parts(data), state, strict=True)
        )
        information = None
        if a.information is not None and b.information is not None:
            information = a.information + b.information
        penalty, pull = jax.value_and_grad(lambda x: self._penalty(unpack(x), data))(x)
        value, gradient = a.value + b.value - penalty, a.gradient + b.gradient - pull
        return Evaluation(value, gradient, (a.state, b.state), information)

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
