"""True age as a continuous random effect (Cope & Punt 2007), integrated on log age.

L = integral of p(length | T) prod_j p(read_j | T) p(T) dT
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.latent import LatentModel
from jaxgrowth.engine.parameters import Params
from jaxgrowth.engine.special import exp, log, log_gamma
from jaxgrowth.growth.data import GrowthData
from jaxgrowth.growth.latent import LatentAge
from jaxgrowth.growth.lengths import HALF_LOG_2PI
from jaxgrowth.growth.sample import Sample

_NO_FLOOR = -50.0


class ContinuousAge(LatentAge, LatentModel):
    """The latent variable is log T."""

    offset: Array | None
    """An age to put in place of reads of 0."""

    def prepare(self, data: GrowthData) -> Sample:
        if self.offset is not None:
            lifted = jnp.where(data.reads == 0, self.offset, data.reads)
            data = eqx.tree_at(lambda d: d.reads, data, lifted)
        sample, reads = self.survey(data)
        units = {**sample.units, "guess": log(sample.age)}
        if self.reads:
            # A read of the typical age keeps the integrand of an unused row as easy as any.
            unused = sample.weight == 0
            reads.values[0] = jnp.where(unused, sample.age, reads.values[0])
            reads.present[0] |= unused
            units["reads"] = self.reads.statistics(reads)
        finite = jnp.isfinite(sum(jax.tree.leaves(units)).sum())
        return sample._replace(units=units, invalid=sample.invalid | ~finite)

    def age_start(self, data: Sample) -> Params:
        return self.gamma_start(data.age, data)

    def terms(self, p: Params, data: Sample) -> Params:
        lengths, shape = self.lengths.terms(p, data.anchors), p.get("shape", 1.0)
        # Constants are pooled, since each term costs a pass over the fish in the gradient.
        lengths["constant"] -= shape * jnp.log(p["scale"])
        terms = {"lengths": lengths, "rate": 1 / p["scale"]}
        if "shape" in p:
            lengths["constant"] -= log_gamma(shape)
            terms["shape"] = shape
        if self.reads:
            terms["reads"] = self.reads.terms(p)
        if (zero := self.lengths.youngest_possible(jax.lax.stop_gradient(lengths))) is not None:
            terms["floor"] = jnp.where(zero > 0, log(zero), _NO_FLOOR)
        return terms

    def guess(self, unit: Params) -> Array:
        return jnp.where(unit["pinned"], 0.0, unit["guess"]) if "pinned" in unit else unit["guess"]

    def floor(self, terms: Params, unit: Params) -> Array | None:
        if "floor" in terms and "pinned" in unit:
            return jnp.where(unit["pinned"], _NO_FLOOR, terms["floor"])
        return terms.get("floor")

    def log_age(self, unit: Params, u: Array) -> Array:
        """Log T at a value of the latent variable."""
        return jnp.where(unit["pinned"], unit["guess"], u) if "pinned" in unit else u

    def log_joint(self, terms: Params, unit: Params, u: Array) -> Array:
        log_age = self.log_age(unit, u)
        age = exp(log_age)
        # The mode is kept above the floor, but quadrature nodes are not.
        joint = self.lengths.logpdf(terms["lengths"], unit["y"], age, age, possible=self.nodes == 1)
        joint += terms.get("shape", 1.0) * log_age - terms["rate"] * age
        if self.reads:
            joint += self.reads.logpdf(terms["reads"], unit["reads"], log_age, age)
        if "pinned" in unit:
            # A known age leaves u a standard normal that nothing depends on, whose integral is 1.
            joint += jnp.where(unit["pinned"], -log_age - 0.5 * u * u - HALF_LOG_2PI, 0.0)
        return joint

    def simulate(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        keys = jax.random.split(key, 3)
        if "shape" in p:
            age = jax.random.gamma(keys[2], p["shape"], like.length.shape)
        else:
            age = jax.random.exponential(keys[2], like.length.shape)
        return self.observe(p, like, keys, p["scale"] * age, whole=False)
