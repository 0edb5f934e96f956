"""One fish's possible ages and their weights, whatever the model. All of it is traceable.

A known age is a single node, classes have a node each, and a continuous age has those of a rule.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.known import KnownAge
from jaxgrowth.growth.model.likelihood import Ages, GrowthModel
from jaxgrowth.growth.model.sample import Sample

_TAILS = (0.025, 0.975)


class PosteriorAge(NamedTuple):
    """Arrays have an element for each node."""

    model: Ages
    lengths: Params
    """The terms of this fish's lengths."""
    y: Array
    age: Array
    log_mass: Array
    """The log of the node's part in the fish's likelihood."""

    @classmethod
    def of(cls, model: Ages, terms: Params, unit: Params, rule: Any) -> "PosteriorAge":
        """`rule` is for a continuous age: the name of one, or the `nodes` that it gave."""
        placed = nodes(model, terms, unit, rule) if isinstance(rule, str) else rule
        return cls(model, terms["lengths"], unit["y"], *model.over_ages(terms, unit, placed))

    @property
    def possible(self) -> Array:
        return (self.log_mass > -1e9) | isinstance(self.model, KnownAge)

    @property
    def of_length(self) -> Array:
        """log p(length | age)."""
        return self.model.lengths.logpdf(self.lengths, self.y, self.age)

    @property
    def share(self) -> Array:
        """The posterior probability of each age."""
        return jax.nn.softmax(self.log_mass)

    @property
    def given_reads(self) -> Array:
        """The same, given the reads and not the length."""
        return jax.nn.softmax(jnp.where(self.possible, self.log_mass - self.of_length, -jnp.inf))

    @property
    def mean(self) -> Array:
        return self.share @ self.age

    def scores(self) -> Array:
        """The normal score of the length at each age."""
        z = self.model.lengths.residual(self.lengths, self.y, self.age)
        return jnp.where(self.possible, z, 1.0)

    def residual(self) -> Array:
        """The normal score of the length in its distribution given the reads alone. It is standard
        normal, whatever the reads, if the model holds."""
        z, weight, selection = self.scores(), self.given_reads, self.model.selection
        if isinstance(self.model, KnownAge):
            return z[0]
        if selection:
            at = self.model.lengths, self.lengths, self.age
            below = weight @ selection.caught(*at, self.y) / (weight @ selection.caught(*at))
            above = jnp.maximum(1 - below, 1e-15)
        else:
            tail = ndtr(-jnp.abs(z))
            below, above = (weight @ jnp.where(side, tail, 1 - tail) for side in (z < 0, z > 0))
        return jnp.sign(above - below) * ndtri(jnp.maximum(jnp.minimum(below, above), 1e-300))


def interval(model: Ages, age: Array, share: Array) -> Array:
    """The equal-tailed 95% interval of an age that has these nodes and probabilities."""
    tails, below = jnp.array(_TAILS), jnp.cumsum(share)
    if isinstance(model, ContinuousAge):
        return jnp.interp(tails, below - 0.5 * share, age)
    return age.at[(below[None, :] < tails[:, None]).sum(1)].get(mode="clip")


def nodes(model: Ages, terms: Params, unit: Params, rule: str) -> Any:
    """Those of a continuous age by the named rule. Other ages have theirs already."""
    return model.nodes_by(rule, terms, unit) if isinstance(model, ContinuousAge) else None


def without_strays(terms: Params) -> Params:
    """The terms in which no length is an outlier."""
    return terms | {"lengths": {n: term for n, term in terms["lengths"].items() if n != "stray"}}


def outlier_chances(
    model: GrowthModel, p: Params, sample: Sample, terms: Params, unit: Params
) -> Params:
    """The probability that a fish's length is an outlier, and that one of its reads is."""
    sound = {}
    if model.lengths.outliers:
        sound["p_outlier_length"] = without_strays(terms)
    if model.classes and sample.last_read is not None:
        reads = model.classes.read_tables(p, sample, strays=False)
        sound["p_outlier_read"] = terms | {"reads": reads}

    def loglik(terms: Params) -> Array:
        return model.ages.loglik(model.own(terms, unit), unit)

    return {
        name: jnp.maximum(-jnp.expm1(loglik(own) - loglik(terms)), 0) for name, own in sound.items()
    }
