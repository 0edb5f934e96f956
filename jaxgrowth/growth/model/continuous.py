"""True age as a continuous random effect (Cope & Punt 2007), integrated on log age.

L = integral of p(length | T) prod_j p(read_j | T) p(T) dT
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.latent import LatentModel
from jaxgrowth.engine.numerics.fusion import once, together
from jaxgrowth.engine.numerics.special import exp, log, log_gamma
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import or_older
from jaxgrowth.growth.model.latent import LatentAge
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI
from jaxgrowth.growth.model.sample import Sample, add

_NO_FLOOR = -50.0
_YOUNGEST = 1e-4  # of the mean read: where the integral starts when the window reaches age 0
_PINNED_REACH = 8.0
_CATCH_NODES = 256


class ContinuousAge(LatentAge, LatentModel):
    """The latent variable is log T."""

    offset: Array | None
    """An age to put in place of reads of 0."""
    half_width: Array | None
    """Under uniform true ages, how far a fish's age may be from its mean read."""

    def prepare(self, data: GrowthData) -> Sample:
        if self.offset is not None:
            lifted = jnp.where(data.reads == 0, self.offset, data.reads)
            data = eqx.tree_at(lambda d: d.reads, data, lifted)
        sample, reads = self.survey(data)
        units = {**sample.units, "guess": log(sample.age)}
        if self.reads:
            # A read of the typical age keeps the integrand of an unused row as easy as any.
            unused = sample.counted == 0
            reads.values[0] = jnp.where(unused, sample.age, reads.values[0])
            reads.present[0] |= unused
            statistics, tree = jax.tree.flatten(self.reads.statistics(reads))
            units["reads"] = jax.tree.unflatten(tree, together(statistics))
        if self.half_width is not None:
            units["low"] = jnp.maximum(sample.age - self.half_width, _YOUNGEST * sample.age)
            units["high"] = sample.age + self.half_width
            units["width"] = units["high"] - jnp.maximum(sample.age - self.half_width, 0)
        finite = jnp.isfinite(add(jax.tree.leaves(units)).sum())
        censored = or_older(data).any()
        return sample._replace(units=units, invalid=sample.invalid | ~finite | censored)

    def age_start(self, data: Sample) -> Params:
        return self.gamma_start(data, 0.0)

    def terms(self, p: Params, data: Sample) -> Params:
        lengths = self.lengths.terms(p, data.anchors)
        terms: Params = {"lengths": lengths}
        # Constants are pooled, since each term costs a pass over the fish in the gradient.
        if "scale" in p:
            lengths["constant"] -= p.get("shape", 1.0) * jnp.log(p["scale"])
            terms["rate"] = 1 / p["scale"]
        if "shape" in p:
            lengths["constant"] -= log_gamma(p["shape"])
            terms["shape"] = p["shape"]
        if self.selection:
            lengths["constant"] -= jnp.log(self._caught(p, data))
        if self.half_width is not None:
            terms["cut"] = self.lengths.zero_age(lengths)
        if self.reads:
            terms["reads"] = self.reads.terms(p)
        if (zero := self.lengths.youngest_possible(jax.lax.stop_gradient(lengths))) is not None:
            terms["floor"] = jnp.where(zero > 0, log(zero), _NO_FLOOR)
        return terms

    def _caught(self, p: Params, data: Sample) -> Array:
        """The share of all fish that would be caught: the trapezoid rule on a stretched log T."""
        assert self.selection is not None
        at = data.anchors
        t = jnp.linspace(-3.5, 3 + jnp.log(20 * at.oldest / at.young), _CATCH_NODES)
        log_age = jnp.log(at.young) - 3 + t - jnp.exp(-t)
        age, lengths = jnp.exp(log_age), self.lengths.terms(p, at)
        density = p.get("shape", 1.0) * (log_age - jnp.log(p["scale"])) - age / p["scale"]
        share = jnp.exp(density - log_gamma(p.get("shape", 1.0))) * (1 + jnp.exp(-t))
        share *= t[1] - t[0]
        # Ages beyond the grid count as caught, so that missing them cannot raise the likelihood.
        missed = jnp.abs(1 - share.sum())
        return share @ self.selection.caught(self.lengths, lengths, age, age) + missed

    def guess(self, unit: Params) -> Array:
        return jnp.where(unit["pinned"], 0.0, unit["guess"]) if "pinned" in unit else unit["guess"]

    def floor(self, terms: Params, unit: Params) -> Array | None:
        if "floor" in terms and "pinned" in unit:
            return jnp.where(unit["pinned"], _NO_FLOOR, terms["floor"])
        return terms.get("floor")

    def window(self, terms: Params, unit: Params) -> tuple[Array, Array] | None:
        if self.half_width is None:
            return None
        low, high = log(jnp.maximum(unit["low"], terms["cut"])), log(unit["high"])
        if "pinned" in unit:
            low = jnp.where(unit["pinned"], -_PINNED_REACH, low)
            high = jnp.where(unit["pinned"], _PINNED_REACH, high)
        return low, high

    def log_age(self, unit: Params, u: Array) -> Array:
        """Log T at a value of the latent variable."""
        return jnp.where(unit["pinned"], unit["guess"], u) if "pinned" in unit else u

    def log_joint(self, terms: Params, unit: Params, u: Array) -> Array:
        log_age = self.log_age(unit, u)
        age = exp(log_age)
        # The mode is kept above the floor, but quadrature nodes are not.
        joint = self.lengths.logpdf(terms["lengths"], unit["y"], age, age, possible=self.nodes == 1)
        if self.half_width is None:
            joint += terms.get("shape", 1.0) * log_age - terms["rate"] * age
        else:
            joint += log_age - once(log(jnp.minimum(unit["width"], unit["high"] - terms["cut"])))
        if self.reads:
            joint += self.reads.logpdf(terms["reads"], unit["reads"], log_age, age)
        if self.selection:
            joint += unit["chance"]
        if "pinned" in unit:
            # A known age leaves u a standard normal that nothing depends on, whose integral is 1.
            joint += jnp.where(unit["pinned"], -log_age - 0.5 * u * u - HALF_LOG_2PI, 0.0)
        return joint

    def draw(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        if self.half_width is not None:
            raise InputError("Uniform true ages depend on the reads, so they cannot be simulated.")

        def ages(key: Array) -> Array:
            if "shape" in p:
                return p["scale"] * jax.random.gamma(key, p["shape"], like.length.shape)
            return p["scale"] * jax.random.exponential(key, like.length.shape)

        return self.observe(p, like, jax.random.split(key, 3), ages, whole=False)
