"""All the parts as one model for the engine.

The parts share no parameter: the ages, with growth, maturity at age and mortality; weight at
length; and maturity at length. That last is a second description of the maturity states. Its
likelihood is searched with the rest, and is then set `aside` from theirs.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.units import UnitModel, split_terms
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.sample import Sample, columns
from jaxgrowth.life_history.data.specimens import Collapsed, LifeData
from jaxgrowth.life_history.model import allometry, catch_curve, ogive
from jaxgrowth.life_history.model.allometry import Weighings
from jaxgrowth.life_history.model.catch_curve import Outline
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.life_history.model.cohorts import Cohorts
from jaxgrowth.life_history.model.ogive import Ogive

_SIZE_SD = 10.0


class Prepared(NamedTuple):
    sample: Sample | None
    outline: Outline | None
    ogives: list[Params]
    weighings: Weighings | None
    kind: Array | None
    """Where like fish were collapsed, each row's place among them."""
    counted: Array


class Joint(UnitModel):
    """A unit is a row of the data."""

    ages: GrowthModel | None
    """`Cohorts`, or growth alone if the ages are not whole years."""
    ogives: tuple[Ogive, ...]
    weighed: bool = eqx.field(static=True)
    adjusted: bool = eqx.field(static=True)

    @property
    def _independent(self) -> bool:
        return False

    @property
    def untied(self) -> list[str]:
        """The parameters that year classes do not touch, for robust standard errors."""
        return list(self.other_parameters() if self.cohorts else self.parameters())

    @property
    def cohorts(self) -> Cohorts | None:
        return self.ages if isinstance(self.ages, Cohorts) else None

    def parameters(self) -> Mapping[str, Parameter]:
        return {**(self.ages.parameters() if self.ages else {}), **self.other_parameters()}

    def other_parameters(self) -> dict[str, Parameter]:
        """Those of the parts that do not involve true ages. They come last."""
        ogives = {name: p for each in self.ogives for name, p in each.parameters().items()}
        return ogives | (allometry.PARAMETERS if self.weighed else {})

    def prepare(self, data: LifeData | Collapsed) -> Prepared:
        if isinstance(data, LifeData):
            data = Collapsed(data, None, data.count, data.weight)
        kinds, cohorts = data.kinds, self.cohorts
        sample, outline, weighings = None, None, None
        if self.ages:
            sample = self.ages.prepare(kinds.fish, *[kinds.mature] * bool(cohorts))
        if cohorts and sample and cohorts.mortality:
            outline = Outline.of(sample, cohorts.ages())
        rows = {"mature": kinds.mature, "count": kinds.count}
        ogives = [each.prepare(rows | {"x": _against(each, kinds)}) for each in self.ogives]
        if self.weighed:
            weighings = Weighings.of(_spread(kinds.fish.length, data.kind), data.weight, data.count)
        return Prepared(sample, outline, ogives, weighings, data.kind, data.count)

    def working_scale(self, data: Prepared) -> WorkingScale | None:
        return self.ages.working_scale(data.sample) if self.ages and data.sample else None

    def fixed(self, data: Prepared) -> Params:
        return self.ages.fixed(data.sample) if self.ages else {}

    def starts(self, data: Prepared) -> list[Params]:
        others = data.weighings.start() if data.weighings else {}
        for each, own in zip(self.ogives, data.ogives, strict=True):
            others |= each.starts(own)[0]
        starts = self.ages.starts(data.sample) if self.ages and data.sample else [{}]
        return [start | others for start in starts]

    def starts_wanted(self, data: Prepared) -> Array | int:
        return self.ages.starts_wanted(data.sample) if self.ages and data.sample else 1

    def priors(self, data: Prepared) -> Mapping[str, Any]:
        import numpyro.distributions as dist  # slow to import

        priors = {"maturity_size": dist.Normal(0.0, _SIZE_SD, validate_args=False)}
        if self.ages and data.sample:
            priors |= {
                **self.ages.priors(data.sample),
                **ogive.priors(ogive.AT_AGE, data.sample.age),
            }
        if self.cohorts and self.cohorts.ceiling:
            priors[self.cohorts.ceiling] = ogive.ceiling_prior()
        for each, own in zip(self.ogives, data.ogives, strict=True):
            priors |= each.priors(own)
        for part in (data.outline, data.weighings):
            priors |= part.priors() if part else {}
        return {name: priors[name] for name in self.parameters() if name in priors}

    def observations(self, data: Prepared) -> Array:
        counts = [own["count"].sum() for own in data.ogives]
        counts += [self.ages.observations(data.sample)] if self.ages and data.sample else []
        return jnp.stack(counts + ([data.weighings.fish] if data.weighings else [])).max()

    def initial_state(self, p: Params, data: Prepared) -> Any:
        return self.ages.initial_state(p, data.sample) if self.ages else None

    def total(self, p: Params, data: Prepared, state: Any) -> tuple[Array, Any]:
        value, state = self.ages.total(p, data.sample, state) if self.ages else (0.0, None)
        return value + self._others(p, data) + self._adjustment(p, data), state

    def _value(self, p: Params, data: Prepared, state: Any) -> Array:
        value = self.ages._value(p, data.sample, state) if self.ages else 0.0
        return value + self._others(p, data) + self._adjustment(p, data)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Prepared, state: Any, probe: Array
    ) -> Evaluation:
        """The ages have their own, faster way, and see only their own part of `x`."""

        def rest(x: Array) -> Array:
            return self._others(p := unpack(x), data) + self._adjustment(p, data)

        value, gradient = jax.value_and_grad(rest)(x)
        if not self.ages:
            return Evaluation(value, gradient, state)
        others = len(split_terms(lambda x: [unpack(x)[n] for n in self.other_parameters()], x)[0])
        own, tail = jnp.split(x, [x.size - others])
        found = self.ages._evaluate(
            lambda own: unpack(jnp.concatenate([own, tail])), own, data.sample, state, probe
        )
        information = found.information
        if information is not None:
            bend = lax.cond(probe, jax.hessian(rest), lambda x: jnp.zeros((x.size, x.size)), x)
            information = jnp.pad(information, (0, others)) - bend
        gradient += jnp.pad(found.gradient, (0, others))
        return Evaluation(value + found.value, gradient, found.state, information)

    def _others(self, p: Params, data: Prepared) -> Array:
        values = [self._of_ogive(i, p, data) @ own["count"] for i, own in enumerate(data.ogives)]
        return sum(values, data.weighings.total(p) if data.weighings else jnp.zeros(()))

    def _of_ogive(self, i: int, p: Params, data: Prepared) -> Array:
        return self.ogives[i].loglik(self.ogives[i].terms(p, {}), data.ogives[i])

    def _adjustment(self, p: Params, data: Prepared) -> Array:
        """In a small sample, age and length together can part the mature fish from the rest."""
        if not self.adjusted:
            return jnp.zeros(())
        size = p.get("maturity_size", jnp.zeros(())) / _SIZE_SD
        return (data.outline.adjustment(p) if data.outline else 0.0) - 0.5 * size**2

    @property
    def twice(self) -> bool:
        """Whether maturity has two descriptions."""
        return len(self.ogives) + bool(self.cohorts and self.cohorts.maturity) > 1

    def derived(self, p: Params, data: Prepared) -> Params:
        again = self._of_ogive(-1, p, data) @ data.ogives[-1]["count"] if self.twice else 0.0
        return {"aside": again + self._adjustment(p, data)}

    def _penalty(self, p: Params, data: Prepared) -> Array:
        return -self.derived(p, data)["aside"]

    @staticmethod
    def small_sample(
        estimate: Params, se: Params, data: LifeData, level: float
    ) -> dict[str, tuple[Any, Any]]:
        """Student's interval for z, wherever sigma_r is estimated. It is not traceable."""
        from scipy.special import stdtrit

        if "z" not in estimate:
            return {}
        each = [data[i] for i in range(len(data.count))] if data.batched else [data]
        freedom = [catch_curve.freedom(first_read(one.fish), one.count) for one in each]
        shaped = np.reshape(freedom, np.shape(se["z"]))
        t = stdtrit(np.where(np.isnan(se["sigma_r"]), np.inf, shaped), 0.5 + level / 2)
        return {"z": catch_curve.PARAMETERS["z"].interval(estimate["z"], se["z"], t)}

    def diagnose(self, p: Params, se: Params, data: Prepared, status: Array) -> Array:
        return (
            self.ages.diagnose(p, se, data.sample, status) if self.ages and data.sample else status
        )

    def units(self, data: Prepared) -> tuple[Any, Array]:
        return None, data.counted

    def loglik(self, terms: Any, unit: Any) -> Array:
        raise NotImplementedError("the parts have units of their own; use pointwise")

    def by_part(self, p: Params, data: Prepared) -> dict[str, Array]:
        """Each row's log-likelihood in each part, unweighted: under "ages", "weight", and the
        first parameter of each ogive."""
        each = {own.names[0]: self._of_ogive(i, p, data) for i, own in enumerate(self.ogives)}
        if self.ages and data.sample:
            warm = self.ages.initial_state(p, data.sample) if self.ages._independent else None
            own = self.ages._pointwise(p, data.sample, warm)[0]
            each["ages"] = jnp.where(data.sample.counted > 0, own, 0.0)
        rows = {name: _spread(values, data.kind) for name, values in each.items()}
        return {**rows, "weight": data.weighings.each(p)} if data.weighings else rows

    def _pointwise(self, p: Params, data: Prepared, state: Any) -> tuple[Array, Any]:
        return sum(self.by_part(p, data).values(), jnp.zeros(())), state

    def simulate(self, p: Params, like: LifeData, key: Array) -> LifeData:
        if like.fish.count is not None:
            raise InputError("like must have one row a fish, with no count, to be simulated.")
        keys, fish, mature, weight = jax.random.split(key, 3), like.fish, None, None
        if self.cohorts and self.cohorts.maturity:
            fish, mature = self.cohorts.draw_with_maturity(p, fish, keys[0])
        elif self.ages:
            fish = self.ages.simulate(p, fish, keys[0])
        if mature is None and self.ogives:
            mature = self.ogives[0].draw(p, _against(self.ogives[0], LifeData(fish)), keys[1])
        if self.weighed:
            weight = allometry.draw(p, fish.length, keys[2]) + 0 * like.weight
        return LifeData(
            fish, None if mature is None else mature + 0 * like.mature, weight, like.measured
        )


def _against(model: Ogive, data: LifeData) -> Array:
    """Each fish's length, or its mean read."""
    fish = data.fish
    if model.names == ogive.AT_LENGTH:
        return fish.length
    reads = columns(fish)
    age = jnp.where(reads.number > 0, reads.mean, jnp.nan)
    if fish.known_age is not None:
        age = jnp.where(jnp.isnan(fish.known_age), age, fish.known_age)
    return age + (0.0 if fish.fraction is None else fish.fraction)


def _spread(values: Array, kind: Array | None) -> Array:
    return values if kind is None else values[kind]
