"""Growth's free age classes, with maturity at age and a catch curve.

L = sum over a of pi(a) p(length | a) P(mature | a, length) prod_j P(read_j | a)

The logit of maturity is linear in age and in the fish's standardised length at that age, whose
coefficient is `maturity_size`. Over all the fish of an age, 50% are mature at a50 and 95% at a95.
With a ceiling, those are shares of the ceiling.

If fish that were read as older than some age were not recorded, L is divided by the probability
of a first read that is no older.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import REAL, Parameter, Params
from jaxgrowth.engine.integration.mixture import Classes
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log, logsumexp
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.free import FreeAges
from jaxgrowth.growth.model.lengths import LengthModel, log_add
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.model.windows import Fish
from jaxgrowth.life_history.model import catch_curve, ogive


class Unmeasured(LengthModel):
    """In place of growth, where lengths say nothing."""

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def start(self, guess: Params, scatter: Array, anchors: Any) -> Params:
        return {}

    def working_scale(self, anchors: Any) -> None:
        return None

    def terms(self, p: Params, anchors: Any) -> Params:
        return {"precision": jnp.ones(()), "constant": jnp.zeros(())}

    def mean(self, terms: Params, age: Array) -> Array:
        return jnp.ones_like(age)

    def logpdf(self, terms: Params, y: Array, age: Array, *_: Any, **__: Any) -> Array:
        return terms["constant"] + jnp.zeros_like(age)

    def draw(self, terms: Params, key: Array, age: Array, spread_age: Array) -> Array:
        return jnp.ones_like(age)


class Cohorts(FreeAges):
    """Given growth's data alone, it is a growth model whose maturity parameters do nothing."""

    maturity: bool = eqx.field(static=True, default=False)
    mortality: bool = eqx.field(static=True, default=False)
    sized: bool = eqx.field(static=True, default=True)
    """Whether maturity follows a fish's length as well as its age."""
    ceiling: str = eqx.field(static=True, default="")
    """The name of the ogive's ceiling, if it has one."""
    truncated_at: int | None = eqx.field(static=True, default=None)
    wide: bool = eqx.field(static=True, default=False)
    """Whether year classes keep growth's SD of 1 around the catch curve."""

    @property
    def measured(self) -> bool:
        return not isinstance(self.lengths, Unmeasured)

    def parameters(self) -> Mapping[str, Parameter]:
        parameters = dict(super().parameters())
        if self.maturity:
            parameters |= ogive.Ogive(ogive.AT_AGE, self.ceiling).parameters()
            parameters |= {"maturity_size": REAL} if self.measured and self.sized else {}
        if self.mortality:
            del parameters["shape"], parameters["scale"]
            parameters |= catch_curve.PARAMETERS
        return parameters

    def age_start(self, data: Sample) -> Params:
        start = super().age_start(data) | {"maturity_size": 1.0, self.ceiling: ogive.CEILING_START}
        if self.maturity:
            start |= ogive.start(ogive.AT_AGE, data.age, data.units["mature"], data.weight)
        if self.mortality:
            start |= catch_curve.Outline.of(data, self.ages()).start()
        return {name: v for name, v in start.items() if name in self.parameters()}

    def log_shares(self, p: Params, ages: np.ndarray, data: Sample) -> Array:
        if not self.mortality:
            return super().log_shares(p, ages, data)
        return catch_curve.log_shares(p, ages, jnp.asarray(data.oldest))

    def year_class_sd(self, p: Params) -> Any:
        return p["sigma_r"] if self.mortality and not self.wide else 1.0

    def prepare(self, data: GrowthData, mature: Array | None = None) -> Sample:
        sample = AgeClasses.prepare(self, data)
        if self.maturity and mature is not None:
            sample = sample._replace(units=sample.units | {"mature": ogive.signs(mature)})
        return self.tiled(sample) if self.measured and self.windowed(data) else sample

    def mixture(self, data: Sample) -> Fish:
        return _Staged(self, data) if "mature" in data.units else _Recorded(self, data)

    def terms(self, p: Params, data: Sample) -> Params:
        terms = super().terms(p, data) | ({"maturity": self.ogive(p)} if self.maturity else {})
        if self.truncated_at is None:
            return terms
        return {**terms, "recorded": self.log_recorded(p, self.ages())}

    def log_recorded(self, p: Params, ages: Array) -> Array:
        """log P(the first read is at most `truncated_at` | true age)."""
        assert self.truncated_at is not None
        if not self.reads:
            return jnp.where(ages <= self.truncated_at, 0.0, IMPOSSIBLE)
        reads = self.truncated_at + 1
        table = self.reads.probabilities(self.reads.terms(p)[0], ages, reads)
        return log(table[:, :reads].sum(1) + 1e-300)

    def log_catch(self, terms: Params, unit: Params) -> Array:
        caught = super().log_catch(terms, unit)
        return caught + terms["recorded"] if "recorded" in terms else caught

    def ogive(self, p: Params) -> Params:
        """The logit is `slope` (age - `middle`) + `size` z."""
        size, span = p.get("maturity_size", jnp.zeros(())), p["a95"] - p["a50"]
        slopes = {"slope": ogive.logit_at_95(size) / span, "overall": ogive.LOG_19 / span}
        line = {"middle": p["a50"], "size": size, **slopes}
        return {**line, "ceiling": p[self.ceiling]} if self.ceiling else line

    def logit(self, terms: Params, y: Array, age: Array) -> Array:
        """Of the maturity of a fish of this length and age."""
        line = terms["maturity"]
        logit = line["slope"] * (age - line["middle"])
        if not (self.measured and self.sized):
            return logit
        lengths = terms["lengths"]
        # Where the curve is not yet positive there is no residual, and no fish.
        alive = (self.lengths.mean(lengths, age) > 1e-30) | (not self.lengths.relative)
        age = jnp.where(alive, age, age.max()) if self.lengths.form.zero else age
        return logit + line["size"] * self.lengths.residual(lengths, y, age, self.spread_age(age))

    def log_joint(self, terms: Params, unit: Params) -> Array:
        more: Any = 0.0  # the factors that growth's likelihood lacks
        lengths = dict(terms["lengths"])
        if "mature" in unit:
            sign, age = unit["mature"], self.ages() + unit.get("fraction", 0.0)
            line, top = terms["maturity"], terms["maturity"].get("ceiling")
            more = ogive.log_chance(sign, self.logit(terms, unit["y"], age), top)
            if "stray" in lengths:  # a mistaken length says nothing of maturity
                alone = ogive.log_chance(sign, line["overall"] * (age - line["middle"]), top)
                lengths["stray"] += alone - more
        if "recorded" in terms:
            if "stray" in lengths:  # it is added with the catch, and the reads already hold it
                lengths["stray"] -= terms["recorded"]
            if not self.selection:  # which divides by the catch itself
                more -= logsumexp(self.log_catch(terms, unit))
        return super().log_joint({**terms, "lengths": lengths}, unit) + more

    def draw_composition(self, p: Params, data: Sample, key: Array) -> Array:
        shares = super().draw_composition(p, data, key)
        if self.truncated_at is None:
            return shares
        if self.reads:
            raise InputError("A truncated sample can be simulated only with exact ages.")
        return shares + self.log_recorded(p, self.ages())

    def draw_with_maturity(self, p: Params, like: GrowthData, key: Array) -> tuple[Any, Array]:
        """New fish, and a state for each."""
        aged = eqx.tree_at(
            lambda d: d.known_age, like, jnp.zeros_like(like.length), is_leaf=lambda a: a is None
        )
        sample = self.prepare(like)
        fish, key = self.draw(p, aged, key, sample), jax.random.fold_in(key, 4)
        age = fish.known_age + (0.0 if like.fraction is None else jnp.nan_to_num(like.fraction))
        terms = {"lengths": self.lengths.terms(p, sample.anchors)}
        logit = self.logit(
            terms | {"maturity": self.ogive(p)}, self.lengths.response(fish.length), age
        )
        known = None if like.known_age is None else fish.known_age + 0 * like.known_age
        fish = GrowthData(**{**vars(fish), "known_age": known})
        return fish, ogive.drawn(key, logit, self.ogive(p).get("ceiling"))


class _Recorded(Fish):
    """Growth's fast form, with any truncation in the catch."""

    def classes(self, p: Params) -> Classes:
        assert isinstance(self.model, Cohorts)
        classes = super().classes(p)
        if self.model.truncated_at is None:
            return classes
        recorded = self.model.log_recorded(p, self._ages(np.arange(len(classes.level))))
        return classes._replace(catch=classes.catch + recorded)


class _Staged(_Recorded):
    """`Cohorts.log_joint` in the fast form. A class's profile ends with the logit of maturity at
    its mean length, the effect of size, with outliers the logit whatever the length, and any
    ceiling."""

    def classes(self, p: Params) -> Classes:
        assert isinstance(self.model, Cohorts)
        classes, line = super().classes(p), self.model.ogive(p)
        beyond = self._ages(np.arange(len(classes.level))) - line["middle"]
        more = [line["slope"] * beyond, line["size"] + 0 * beyond]
        if self.model.lengths.outliers:
            more.append(line["overall"] * beyond)
        if self.model.ceiling:
            more.append(line["ceiling"] + 0 * beyond)
        return classes._replace(profile=[*classes.profile, *more])

    def measure(self, profile: Sequence[Array], unit: Params) -> Array:
        assert isinstance(self.model, Cohorts)
        z, sign = (unit["y"] - profile[0]) * profile[1], unit["mature"]
        top = profile[-1] if self.model.ceiling else None
        if not self.model.lengths.outliers:
            return ogive.log_chance(sign, profile[2] + profile[3] * z, top) - 0.5 * z * z
        odds, logit, size, overall = profile[2:6]
        sound = ogive.log_chance(sign, logit + size * z, top) - 0.5 * z * z
        return log_add(sound, ogive.log_chance(sign, overall, top) + odds - unit["shift"])
