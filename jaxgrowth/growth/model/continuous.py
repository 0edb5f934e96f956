"""True age as a continuous random effect (Cope & Punt 2007), integrated on log age.

L = integral of p(length | T) prod_j p(read_j | T) p(T) dT
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration.latent import LatentModel
from jaxgrowth.engine.numerics.fusion import once, together
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, exp, log, log_gamma, reciprocal
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model import latent
from jaxgrowth.growth.model.extent import or_older
from jaxgrowth.growth.model.lengths import ERRORS, HALF_LOG_2PI, LengthModel
from jaxgrowth.growth.model.parts import Shares
from jaxgrowth.growth.model.reads import ReadModel
from jaxgrowth.growth.model.sample import Sample, add
from jaxgrowth.growth.model.selection import Selection

_NO_FLOOR = -50.0
_YOUNGEST = 1e-4  # of the mean read: where the integral starts when the window reaches age 0
_PINNED_REACH = 8.0
_CATCH_NODES = 256
_COARSE = 6  # nodes of the dense rule
_EVEN_NODES, _REACH = 64, 3.7  # evenly spaced in asinh of SDs from the mode, out to 20


class ContinuousAge(LatentModel):
    """The latent variable is log T."""

    lengths: LengthModel
    shares: Shares
    reads: ReadModel | None
    unaged: bool = eqx.field(static=True)
    selection: Selection | None
    offset: Array | None
    """An age to put in place of reads of 0."""
    half_width: Array | None
    """Under uniform true ages, how far a fish's age may be from its mean read."""

    @property
    def cells(self) -> int:
        return 2 * self.nodes

    @property
    def cheap_scores(self) -> bool:
        return not ERRORS[self.lengths.error].skewed

    def parameters(self) -> dict[str, Parameter]:
        return latent.parameters(self)

    def start(self, data: Sample) -> Params:
        """Of all but the lengths' parameters."""
        return self.shares.start(data, None) | (self.reads.start(data) if self.reads else {})

    def starts(self, data: Sample) -> list[Params]:
        return [self.start(data)]

    def units(self, data: Sample) -> tuple[Params, Array]:
        return data.units, data.counted

    def prepare(self, data: GrowthData) -> Sample:
        if self.offset is not None:
            lifted = jnp.where(data.reads == 0, self.offset, data.reads)
            data = eqx.tree_at(lambda d: d.reads, data, lifted)
        sample, reads = latent.survey(self, data)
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
        if self.reads:
            terms["reads"] = self.reads.terms(p)
        if self.selection:
            at = data.anchors
            t = jnp.linspace(-3.5, 3 + jnp.log(20 * at.oldest / at.young), _CATCH_NODES)
            terms["grid"] = (
                jnp.log(at.young) - 3 + t - jnp.exp(-t),
                (1 + jnp.exp(-t)) * (t[1] - t[0]),
            )
        return self._on_curve(terms)

    def own(self, terms: Params, curve: Params, p: Params) -> Params:
        """The terms of a fish with its own `curve`, and any parameters `p` of its own gamma."""
        terms, lengths = dict(terms), terms["lengths"] | {"curve": curve}
        lengths["constant"] += terms.get("caught", 0.0)
        if p:
            lengths["constant"] -= terms.get("shape", 1.0) * log(p["scale"] * terms["rate"])
            terms["rate"] = reciprocal(p["scale"])
        terms = self._on_curve(terms | {"lengths": lengths})
        if self.nodes > 1:  # the density is guarded, and a floor for each fish is slow
            terms.pop("floor", None)
        return terms

    def _on_curve(self, terms: Params) -> Params:
        """The terms with those that depend on the curve."""
        terms, lengths = dict(terms), terms["lengths"]
        if self.selection:
            terms["caught"] = jnp.log(self._caught(terms))
            terms["lengths"] = lengths | {"constant": lengths["constant"] - terms["caught"]}
        if self.half_width is not None:
            terms["cut"] = self.lengths.zero_age(lengths)
        if (zero := self.lengths.youngest_possible(lax.stop_gradient(lengths))) is not None:
            terms["floor"] = jnp.where(zero > 0, log(zero), _NO_FLOOR)
        return terms

    def _caught(self, terms: Params) -> Array:
        """The share of all fish that would be caught: the trapezoid rule on a stretched log T."""
        assert self.selection is not None
        (log_age, step), shape = terms["grid"], terms.get("shape", 1.0)
        age = jnp.exp(log_age)
        density = shape * (log_age + jnp.log(terms["rate"])) - age * terms["rate"]
        share = jnp.exp(density - log_gamma(shape)) * step
        # Ages beyond the grid count as caught, so that missing them cannot raise the likelihood.
        missed = jnp.abs(1 - share.sum())
        return share @ self.selection.caught(self.lengths, terms["lengths"], age) + missed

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
        joint = self.lengths.logpdf(terms["lengths"], unit["y"], age, possible=self.nodes == 1)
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

    def nodes_by(self, rule: str, terms: Params, unit: Params) -> tuple[Array, Array]:
        """Values of the latent variable for one fish, and their log weights.

        The rule "dense" is fine enough for quantiles, and "coarse" is some of its nodes. "even"
        has few, and is cut off with any window, so that it serves for other parameters too.
        """
        alone = jax.tree.map(lambda a: a[None], (unit, self.guess(unit)))
        mode = self._settle(terms, *alone)[0]
        if rule != "even":
            u, log_weight = self._dense_rule(terms, unit, mode)
            return (u, log_weight) if rule == "dense" else (u[::_COARSE], log_weight[::_COARSE])
        sd, ends = lax.rsqrt(-self._derivatives(terms, unit, mode)[2]), jnp.array([-_REACH, _REACH])
        if (window := self.window(terms, unit)) is not None:
            mode = jnp.clip(mode, *window)
            ends = jnp.clip(jnp.arcsinh((jnp.stack(window) - mode) / sd), *ends)
        t = ends[0] + (ends[1] - ends[0]) * (jnp.arange(_EVEN_NODES) + 0.5) / _EVEN_NODES
        return mode + sd * jnp.sinh(t), jnp.log(jnp.cosh(t))

    def over_ages(self, terms: Params, unit: Params, nodes: Any) -> tuple[Array, Array]:
        """The ages at these `nodes`, and the log of each one's part in the fish's likelihood."""
        u, log_weight = nodes
        guarded = dataclasses.replace(self, nodes=len(u))
        joint = jax.vmap(guarded.log_joint, (None, None, 0))(terms, unit, u)
        joint = jnp.where(jnp.isfinite(joint), joint, IMPOSSIBLE)
        return jnp.exp(self.log_age(unit, u)), joint + log_weight

    def of_reads(self, terms: Params, unit: Params, age: Array) -> Array:
        """log p(reads | age)."""
        if self.reads is None:
            return jnp.zeros_like(age)
        return self.reads.logpdf(terms["reads"], unit["reads"], jnp.log(age), age)

    def draw(self, p: Params, like: GrowthData, key: Array, sample: Sample, own: Any) -> GrowthData:
        """New fish. `own` is None, or each fish's curve and gamma as `own` takes them."""
        if self.half_width is not None:
            raise InputError("Uniform true ages depend on the reads, so they cannot be simulated.")
        lengths = self.lengths.terms(p, sample.anchors) | ({"curve": own[0]} if own else {})
        scale = (p | own[1] if own else p)["scale"]

        def ages(key: Array) -> Array:
            if "shape" in p:
                return scale * jax.random.gamma(key, p["shape"], like.length.shape)
            return scale * jax.random.exponential(key, like.length.shape)

        return latent.observe(self, p, lengths, like, sample, key, ages, whole=False)[0]
