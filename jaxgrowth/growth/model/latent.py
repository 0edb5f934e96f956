"""What the two latent-age models share: a read model and a distribution of true ages."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, Parameter, Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import at_odds, measured_reads, or_older, read_range
from jaxgrowth.growth.model.lengths import ERRORS
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.reads import ReadModel
from jaxgrowth.growth.model.sample import Reads, Sample, columns, pooled_cv, summarise
from jaxgrowth.growth.model.selection import Selection
from jaxgrowth.growth.model.subsampling import until_caught

_GAMMA = ("shape", "scale")
TRUE_AGES = {"gamma": _GAMMA, "exponential": ("scale",), "uniform": (), "free": _GAMMA}


class LatentAge(GrowthModel):
    """True age is unknown, and the reads are noisy measures of it."""

    reads: ReadModel | None
    """None takes the reads as exact."""
    true_age: str = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    """Whether `read_cv` is fixed at the pooled CV of the reads."""
    read_cv: Array | None
    """A value to fix `read_cv` at."""
    unaged: bool = eqx.field(static=True)
    """Whether fish with a length alone are used."""
    selection: Selection | None

    def parameters(self) -> Mapping[str, Parameter]:
        ages = dict.fromkeys(TRUE_AGES[self.true_age], POSITIVE)
        return {**super().parameters(), **ages, **(self.reads.parameters() if self.reads else {})}

    def fixed(self, data: Sample) -> Params:
        if self.pooled:
            return {"read_cv": data.read_cv}
        return {} if self.read_cv is None else {"read_cv": self.read_cv}

    def gamma_start(self, data: Sample, shift: float) -> Params:
        """Moment estimates for the true ages plus `shift`, and the pooled CV for the reads."""
        mean = data.mean_age + shift
        variance = (data.weight * (data.age - data.mean_age) ** 2).sum() / data.fish
        shape = mean**2 / (variance + 1e-3 * mean**2)
        shape = jnp.ones(()) if self.true_age == "exponential" else shape
        moments = {"shape": shape, "scale": mean / shape}
        ages = {name: moments[name] for name in TRUE_AGES[self.true_age]}
        assert data.read_cv is not None
        return {**ages, **(self.reads.start(data.read_cv) if self.reads else {})}

    def admitted(self, data: GrowthData) -> GrowthData:
        """The data with no length outside the size limits, and no read above its plus group."""
        if self.selection:
            length = jnp.where(self.selection.allows(data.length), data.length, jnp.nan)
            data = eqx.tree_at(lambda d: d.length, data, length)
        if data.plus_group is not None:
            data = eqx.tree_at(lambda d: d.plus_group, data, jnp.ceil(data.plus_group))
            data = eqx.tree_at(lambda d: d.reads, data, measured_reads(data, jnp))
        return data

    def survey(self, data: GrowthData) -> tuple[Sample, Reads]:
        """The sample with the units that both models need, and the reads of its usable fish."""
        data = self.admitted(data)
        reads = columns(data)
        age, fair = reads.mean, ~or_older(data).any(1)
        if self.reads and self.reads.outliers:
            age = jnp.clip(age, *read_range(data, True, jnp))
            fair = fair & ~at_odds(data.reads, jnp)
        sample = summarise(data, reads, age)
        used = sample.weight > 0
        reads = Reads([v * used for v in reads.values], [p & used for p in reads.present])
        if self.unaged:
            count = 1.0 if data.count is None else data.count
            unaged = jnp.where(~used & (data.length > 0) & (count > 0), count, 0.0)
            length = jnp.where(unaged > 0, data.length, sample.length)
            sample = sample._replace(unaged=unaged, length=length)
        sample = self.anchored(sample, data)
        units = {"y": self.lengths.response(sample.length)}
        if self.selection:
            units["chance"] = self.selection.log_chance(sample.length)
        known = data.known_age
        if self.reads is None:
            known = reads.mean if known is None else jnp.where(jnp.isnan(known), reads.mean, known)
        if known is not None:
            units["pinned"] = used & ~jnp.isnan(known)
            units["known"] = jnp.where(units["pinned"], known, 1.0)
        if self.reads is None and data.plus_group is not None:
            units["or_older"] = or_older(data).any(1)
            if data.known_age is not None:
                units["or_older"] &= jnp.isnan(data.known_age)
        read_cv = pooled_cv(reads, sample.weight * fair)
        invalid = sample.invalid | (self.pooled & ~(read_cv > 0))
        if ERRORS[self.lengths.error].logged:
            invalid |= sample.shortest <= 0
        return sample._replace(units=units, invalid=invalid, read_cv=read_cv), reads

    def observe(
        self,
        p: Params,
        like: GrowthData,
        keys: Array,
        ages: Callable[[Array], Array],
        whole: bool,
        sample: Sample | None = None,
    ) -> GrowthData:
        """Random fish, with gaps wherever `like` has them. `ages` draws true ages from a key.

        `sample` is the one on whose working scale `p` lies, if that is not `like`'s own.
        """
        sample = sample or self.prepare(like)
        terms, selection = self.lengths.terms(p, sample.anchors), self.selection

        def fish(for_length: Array, for_age: Array) -> tuple[Array, Array]:
            age = ages(for_age)
            exact = age if like.fraction is None else age + jnp.nan_to_num(like.fraction)
            return age, self.lengths.draw(terms, for_length, exact, self.spread_age(exact))

        def attempt(key: Array) -> tuple[tuple[Array, Array], Array]:
            assert selection is not None
            *others, key = jax.random.split(key, 3)
            age, length = fish(*others)
            lucky = jnp.log(jax.random.uniform(key, age.shape)) < selection.log_chance(length)
            return (age, length), lucky & selection.allows(length) & (length > 0)

        if selection:
            (age, length), caught = until_caught(attempt, keys[0])
            length = jnp.where(caught, length, jnp.nan)
        else:
            age, length = fish(keys[0], keys[2])
        known_age = like.known_age
        if known_age is not None:
            known_age = jnp.where(jnp.isnan(known_age), jnp.nan, age)
        reads = age[:, None]
        if self.reads:
            reads = self.reads.draw(self.reads.terms(p), keys[1], age, whole=whole)
        reads = jnp.where(jnp.isnan(like.reads), jnp.nan, reads)
        if self.reads:
            reads = self.reads.spoil(p, keys[1], reads, sample.last_read)
        if like.plus_group is not None:
            plus = jnp.ceil(like.plus_group)[:, None]
            reads = jnp.where(reads > plus, plus, reads)
        length = self.lengths.spoil(p, sample.anchors, keys[0], length)
        return GrowthData(
            jnp.where(jnp.isnan(like.length), jnp.nan, length),
            reads,
            known_age=known_age,
            fraction=like.fraction,
            plus_group=like.plus_group,
        )
