"""Each fish's own parameters: parameter(fish) = link^-1(X b + Z u), where the link is log or none.

The parameters that are reported hold where the covariates are 0. The search, and the model of
lengths and ages, work at the covariates' means. A `move` from there is a factor for a positive
parameter, and a shift for any other.
"""

import itertools
from collections.abc import Collection
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.numerics.special import exp
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.effects import moves
from jaxgrowth.growth.model.effects.random import RandomEffects
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.model.sample import Sample

GROUP = "~group"
"""The covariate that numbers the groups. The keys of a design's own columns also begin with ~."""
_STRAIGHT = 0.01  # k times the span of ages
_ADRIFT = 8.0  # the standard error of a log parameter, over the range of a covariate


class Slope(NamedTuple):
    """The coefficient of one column in one parameter's formula."""

    name: str
    parameter: str
    key: str
    """The column's, among the covariates."""
    rescaled: bool = False
    """Whether the column's units are so odd that it is searched per SD."""

    @property
    def working_name(self) -> str:
        return f"{self.name} per SD" if self.rescaled else self.name


class Columns(NamedTuple):
    """Each column's mean, SD and range among the fish, by its key."""

    mean: Params
    sd: Params
    low: Params
    high: Params


def at_means(name: str) -> str:
    """The working name of a parameter that follows covariates."""
    return f"{name} at the means"


def at_level(key: str, level: int) -> str:
    """The key of a column in which each fish of an unknown level is given the one at this place."""
    return f"~{level}{key}"


class Predictor(eqx.Module):
    """A fish has its columns of the design, less their means, as `x` among its units.

    Where some fish are of an unknown level of a factor, `x` is the mean over the levels, and
    `levels` has the columns at each, on a last axis. A known fish is at its own in all of them.
    """

    lengths: LengthModel
    slopes: tuple[Slope, ...] = eqx.field(static=True, default=())
    shares: Any = None
    """Of those levels; None if every fish's is known."""
    random: RandomEffects | None = eqx.field(static=True, default=None)
    of_shares: tuple[str, ...] = eqx.field(static=True, default=())
    """The parameters of the true ages' distribution, if a formula is for one of them."""

    @property
    def levels(self) -> int:
        """How many curves one fish may be on."""
        return 1 if self.shares is None else len(self.shares)

    @property
    def effects(self) -> tuple[str, ...]:
        """The parameters that have random effects, in the order of z."""
        return self.random.names if self.random else ()

    @property
    def sloped(self) -> tuple[str, ...]:
        """The parameters that follow covariates."""
        return tuple(dict.fromkeys(slope.parameter for slope in self.slopes))

    @property
    def varied(self) -> tuple[str, ...]:
        """The parameters that differ among fish: none, for the empty formula."""
        return tuple(dict.fromkeys([*self.sloped, *self.effects]))

    def logged(self, name: str) -> bool:
        return moves.is_logged(self.lengths, name)

    def parameters(self) -> dict[str, Parameter]:
        variances = self.random.parameters() if self.random else {}
        return {slope.name: REAL for slope in self.slopes} | variances

    def prepare(self, sample: Sample, data: GrowthData) -> Sample:
        """The sample with each fish's columns and group among its units."""
        values, units = data.covariates or {}, dict(sample.units)
        used, share = sample.counted > 0, sample.counted / sample.counted.sum()
        x = {s.key: jnp.where(used, values[s.key], 0.0) for s in self.slopes}
        mean = {key: column @ share for key, column in x.items()}
        units["x"] = x = {key: jnp.where(used, a - mean[key], 0.0) for key, a in x.items()}
        sd = {key: jnp.sqrt(column**2 @ share) for key, column in x.items()}
        ends = ({key: end(column) for key, column in x.items()} for end in (jnp.min, jnp.max))
        if self.shares is not None:
            units["levels"] = {}
            for key in x:
                each = jnp.stack([values[at_level(key, i)] for i in range(self.levels)], -1)
                units["levels"][key] = jnp.where(used[:, None], each - mean[key], 0.0)
        invalid = sample.invalid
        if self.random:
            units["group"] = jnp.nan_to_num(values[GROUP]).astype(jnp.uint32)
            invalid |= (units["group"] >= self.random.groups).any()
        return sample._replace(units=units, invalid=invalid, columns=Columns(mean, sd, *ends))

    def starts(self, plain: list[Params], data: Sample) -> list[Params]:
        """From those of the model with no formula."""
        renamed, level = self._renamed(data), {s.working_name: 0.0 for s in self.slopes}
        starts = [{renamed.get(n, n): v for n, v in start.items()} | level for start in plain]
        if self.random is None:
            return starts
        span, widths = data.anchors.old - data.anchors.young, itertools.cycle((1.0, 2.5))
        return [start | self.random.start(span, next(widths)) for start in starts]

    def _renamed(self, data: Sample) -> dict[str, str]:
        """The working names of the parameters that are searched as themselves, at the means."""
        scale = self.lengths.working_scale(data.anchors)
        hidden = set(scale.replaces) - set(scale.parameters) if scale else ()
        return {name: at_means(name) for name in self.sloped if name not in hidden}

    def centred(self, p: Params, data: Sample) -> Params:
        """The parameters at the covariates' means, from the working ones."""
        scale = self.lengths.working_scale(data.anchors)
        own = p | {name: p[centre] for name, centre in self._renamed(data).items()}
        return own | (scale.to_natural(own) if scale and self.slopes else {})

    def working_scale(self, data: Sample) -> WorkingScale | None:
        scale = self.lengths.working_scale(data.anchors)
        scales = [self._at_means(scale, data) if self.slopes else scale]
        scales.append(self.random.working_scale() if self.random else None)
        return WorkingScale.joined([scale for scale in scales if scale])

    def _at_means(self, scale: WorkingScale | None, data: Sample) -> WorkingScale:
        """The lengths' own `scale`, moved to the covariates' means."""
        renamed, columns = self._renamed(data), data.columns
        odd, inner = [s for s in self.slopes if s.rescaled], scale.parameters if scale else {}
        replaces = tuple(dict.fromkeys([*(scale.replaces if scale else ()), *self.sloped]))

        def shifted(p: Params, sign: float) -> Params:
            by = self.moves(p, {key: sign * mean for key, mean in columns.mean.items()})
            return p | self.moved(p, by)

        def to_natural(p: Params) -> Params:
            slopes = {s.name: p[s.working_name] / columns.sd[s.key] for s in odd}
            natural = shifted(self.centred(p, data) | slopes, -1.0)
            return {name: natural[name] for name in replaces} | slopes

        def from_natural(p: Params) -> Params:
            own = shifted(p, 1.0)
            found = scale.from_natural(own) if scale else {}
            found |= {centre: own[name] for name, centre in renamed.items()}
            return found | {s.working_name: p[s.name] * columns.sd[s.key] for s in odd}

        working = {renamed.get(name, name): p for name, p in inner.items()}
        for name, centre in renamed.items():
            working.setdefault(centre, self.lengths.form.parameters.get(name, POSITIVE))
        working |= {s.working_name: REAL for s in odd}
        return WorkingScale((*replaces, *(s.name for s in odd)), working, to_natural, from_natural)

    def terms(self, p: Params, data: Sample) -> Params:
        centre = self.centred(p, data)
        return {
            "basis": moves.basis(self.lengths, centre, data.anchors, self._of_curve(self.varied)),
            "slopes": {slope.name: p[slope.name] for slope in self.slopes},
            "shares": {name: centre[name] for name in self.of_shares},
            "factor": self.random.factor(p) if self.random else {},
        }

    def moves(self, slopes: Params, x: Params, group: Params | None = None) -> Params:
        """How far these values of the columns, and the moves of a `group`, move each parameter."""
        sums: Params = {}
        for s in self.slopes:
            sums[s.parameter] = sums.get(s.parameter, 0.0) + slopes[s.name] * x[s.key]
        by, group = self._linked(sums), group or {}
        return group | by | self.moved(by, {n: move for n, move in group.items() if n in by})

    def group_moves(self, terms: Params, z: Array) -> Params:
        """The moves of standardised random effects, which are on the first axis of `z`."""
        rows = terms["factor"].items()
        return self._linked({name: sum(v * z[j] for j, v in row.items()) for name, row in rows})

    def _linked(self, effects: Params) -> Params:
        return {n: exp(jnp.asarray(e)) if self.logged(n) else e for n, e in effects.items()}

    def moved(self, p: Params, by: Params) -> Params:
        """The parameters that have these moves, after them."""
        return {n: p[n] * move if self.logged(n) else p[n] + move for n, move in by.items()}

    def _of_curve(self, names: Collection[str]) -> list[str]:
        return [name for name in names if name not in self.of_shares]

    def after(self, terms: Params, by: Params) -> tuple[Params, Params]:
        """The coefficients of the curve after these moves, and any parameters of the true ages."""
        curve = moves.moved(self.lengths, terms["basis"], {n: by[n] for n in self._of_curve(by)})
        of_shares = {name: move for name, move in by.items() if name in self.of_shares}
        return curve, terms["shares"] | self.moved(terms["shares"], of_shares)

    def of_fish(
        self, terms: Params, unit: Params, x: Params | None = None
    ) -> tuple[Params, Params]:
        """`after` the moves of one fish, or of each. `x` is its columns at one of the `levels`
        that it may be of, which is the first unless given."""
        if x is None and self.shares is not None:
            x = {key: each[..., 0] for key, each in unit["levels"].items()}
        return self.after(terms, self.moves(terms["slopes"], x or unit["x"], unit.get("effects")))

    def draw(self, p: Params, sample: Sample, key: Array) -> tuple[Params, Params]:
        """`of_fish` for each fish, with new effects for the groups and a level for each unknown."""
        terms, units, shape, x = self.terms(p, sample), sample.units, sample.weight.shape, None
        if self.random:
            size = self.random.groups, len(self.effects)
            by_group = self.group_moves(
                terms, jax.random.normal(jax.random.fold_in(key, 7), size).T
            )
            units = units | {"effects": {n: move[units["group"]] for n, move in by_group.items()}}
        if self.shares is not None:
            odds = jnp.log(self.shares)
            level = jax.random.categorical(jax.random.fold_in(key, 8), odds, shape=shape)
            x = {
                name: each[jnp.arange(len(level)), level] for name, each in units["levels"].items()
            }
        return jax.tree.map(lambda a: jnp.broadcast_to(a, shape), self.of_fish(terms, units, x))

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        """A slope that the data do not hold, or a k of 0 for some of the fish."""
        columns, span = data.columns, data.anchors.oldest - data.anchors.youngest
        searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
        for s in (s for s in self.slopes if self.logged(s.parameter)):
            adrift = se[s.name] * (columns.high[s.key] - columns.low[s.key]) > _ADRIFT
            status = jnp.where(adrift, Status.NOT_IDENTIFIED, status)
        if "linf" not in p:
            return status
        k = self.centred(p, data)["k"] * self.moves(p, data.units["x"]).get("k", 1.0)
        return jnp.where(searched & (jnp.min(k) * span < _STRAIGHT), Status.NO_ASYMPTOTE, status)
