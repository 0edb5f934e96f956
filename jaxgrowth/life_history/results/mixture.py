"""Groups that share fish of an unknown group, fitted as a mixture by the EM algorithm.

Such a fish has the likelihood sum over g of share_g f_g(fish). At the maximum, each group's fit is
its own with that fish weighted by r_g, its probability of being in the group. Those fits take the
weights as known, so their covariances are then widened as in Louis (1982).
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.growth.model.unassigned import Unassigned
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model import fitted
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.results import calls

_MOST_ROUNDS, _MEMORY = 60, 5
_SETTLED = 1e-3  # the most that any fish's probability may still move
_STEP = 1e-4  # in standard errors

_by_part = compiled(fitted.by_part)


class Member(NamedTuple):
    """A group's model, its fish, and the rows of those that may belong to another group."""

    model: Any
    fix: Mapping[str, Any]
    data: LifeData
    unknown: np.ndarray
    quick: bool

    def weighted(self, count: np.ndarray) -> LifeData:
        """With these counts for the unknown fish."""
        every = self.data.count.copy()
        every[self.unknown] = count
        return self.data.but(count=every)


class Mixture(NamedTuple):
    """Arrays have a row for each group, and a column for each row of unknown fish."""

    members: dict[str, Member]
    shares: np.ndarray
    fish: np.ndarray
    """The count of each row, over all groups."""
    parts: frozenset[str]
    """Those that all the groups have, and so those by which a fish can be placed."""
    some_grow: bool

    @classmethod
    def of(cls, fits: Mapping[str, Any], unassigned: Unassigned) -> "Mixture":
        """From first fits, in which each unknown fish had the groups' shares."""
        members = {
            label: Member(fit.model, fit._fix, fit.data, unassigned.members[label], fit._quick)
            for label, fit in fits.items()
        }
        count = sum(each.data.count[each.unknown] for each in members.values())
        shares = np.array([[unassigned.shares[label]] for label in fits])
        parts = frozenset.intersection(*(frozenset(fit._plan.parts) for fit in fits.values()))
        some_grow = any("growth" in fit._plan.parts for fit in fits.values())
        return cls(members, shares, np.asarray(count), parts, some_grow)

    def weights(self) -> np.ndarray | None:
        """r at the maximum, or None if a fit on the way there failed.

        The steps are accelerated by Anderson's method, since plain EM is slow where groups overlap.
        """
        r, tried, moves = self.shares + 0 * self.fish, list[np.ndarray](), list[np.ndarray]()
        for _ in range(_MOST_ROUNDS):
            new = self._step(r)
            if new is None or np.abs(new - r).max() < _SETTLED:
                return new
            # Far from the maximum the steps are no contraction, and history misleads.
            shrinks = moves and np.abs(new - r).sum() < np.abs(moves[-1]).sum()
            kept = 1 - _MEMORY if shrinks else len(moves)
            tried, moves = [*tried[kept:], new.ravel()], [*moves[kept:], (new - r).ravel()]
            r = _extrapolated(tried, moves).reshape(r.shape).clip(1e-9, 1)
            r /= r.sum(0)
        return None

    def _step(self, r: np.ndarray) -> np.ndarray | None:
        parts = []
        for member, own in zip(self.members.values(), r, strict=True):
            plan = Plan(member.model, member.weighted(own * self.fish))
            if not set(plan.parts) >= self.parts:
                return None
            solution = calls.solved(*plan.bound, member.fix, LifeHistoryFit._hold(), member.quick)
            if solution.status != Status.CONVERGED:
                return None
            parts.append(self._densities(member, plan, solution.x)[1])
        placing = np.log(self.shares) + 0 * r
        for name in parts[0]:
            each = np.array([own[name] for own in parts])
            # A weight that one group leaves out as wild cannot tell the groups apart.
            placing += each * (each != 0).all(0) if name == "weight" else each
        placing = np.exp(placing - placing.max(0))
        return (placing / placing.sum(0)).clip(1e-9)

    def _densities(
        self, member: Member, plan: Plan, x: Any
    ) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """For the unknown fish: their whole log-likelihood, and its parts that place them. Last
        come the estimates at `x`."""
        model, rows = plan.bound

        def at(rows: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
            found = _by_part(model, rows, member.fix, x, quick=member.quick)
            each, vector = jax.tree.map(np.asarray, found)
            return {n: a[: len(member.unknown)][member.unknown] for n, a in each.items()}, vector

        every, vector = at(rows)
        each, at_age = every, "maturity_at_age" in self.parts
        if model.maturity and not at_age:
            unstaged = rows.kinds.but(mature=np.nan * rows.kinds.mature)
            each = at(rows._replace(kinds=unstaged))[0]
        # Maturity counts once. Lengths count only if every group has a curve for them.
        wanted = {
            "ages": "growth" in self.parts or ("composition" in self.parts and not self.some_grow),
            "a50": at_age,
            "l50": "maturity_at_length" in self.parts and not at_age,
            "weight": "weight" in self.parts,
        }
        return np.sum([*every.values()], 0), {n: a for n, a in each.items() if wanted[n]}, vector

    def louis(self, fits: Mapping[str, Any], r: np.ndarray) -> "Louis":
        """From the fits with weights `r`."""
        own, placing, slopes = (list[np.ndarray]() for _ in range(3))
        for member, fit in zip(self.members.values(), fits.values(), strict=True):
            at = fit._solution
            points = at.x + _STEP * np.pad(at.root.T, ((1, 0), (0, 0)))
            whole, parts, vector = zip(
                *(self._densities(member, fit._plan, x) for x in points), strict=True
            )
            telling = [sum(each.values(), 0 * whole[0]) for each in parts]
            for found, values in ((own, whole), (placing, telling), (slopes, vector)):
                found.append(np.nan_to_num(np.array(values[1:]) - values[0]) / _STEP)
        solutions = {label: fit._solution for label, fit in fits.items()}
        gain = (self.fish * r * np.log(self.shares / r)).sum(1)
        return Louis(
            solutions, slopes, self._missing(r, own, placing), self._missing(r, own, own), gain
        )

    def _missing(
        self, r: np.ndarray, left: list[np.ndarray], right: list[np.ndarray]
    ) -> np.ndarray:
        """The sum over fish of the covariance of two scores, over the fish's possible groups."""
        return np.block(
            [
                [a * (self.fish * r[g] * ((g == h) - r[h])) @ b.T for h, b in enumerate(right)]
                for g, a in enumerate(left)
            ]
        )


def _extrapolated(tried: list[np.ndarray], moves: list[np.ndarray]) -> np.ndarray:
    """The mix of the last results whose moves most nearly cancel."""
    if len(tried) < 2:
        return tried[-1].copy()
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1])[0]
    return tried[-1] - mix @ np.diff(tried, axis=0)


class Louis(NamedTuple):
    """What turns fits with known weights into parts of the mixture's fit.

    Matrices are along the columns of each fit's root, where its own information is the identity.
    """

    known: dict[str, Solution]
    """The solutions with the weights taken as known."""
    slopes: list[np.ndarray]
    """Of each fit's estimates."""
    bread: np.ndarray
    """The information that is lost."""
    meat: np.ndarray
    """The variance that the scores lose. It differs from `bread` by the second ogive."""
    gain: np.ndarray
    """What each log-likelihood lacks for them all to add up to the mixture's."""

    def widened(self, fits: Mapping[str, Any]) -> dict[str, Any]:
        """The fits, which have known weights and any kind of standard errors, as the mixture's."""
        ends = np.cumsum([0, *(len(each) for each in self.slopes)])
        places = [slice(*pair) for pair in itertools.pairwise(ends)]
        meat = np.eye(ends[-1])
        for at, fit in zip(places, fits.values(), strict=True):
            if fit._robust:
                stretch = np.linalg.pinv(fit._wald.root) @ fit._solution.root
                meat[at, at] = stretch @ stretch.T
        # The sums over clusters are of the weighted scores already.
        clustered = any(fit._robust and fit._robust.clusters for fit in fits.values())
        inverse = np.linalg.inv(np.eye(ends[-1]) - self.bread)
        wald, given = (
            inverse @ a @ inverse.T
            for a in (np.eye(ends[-1]) - self.meat, meat if clustered else meat - self.meat)
        )
        found = {}
        for i, (label, fit) in enumerate(fits.items()):
            known, at = self.known[label], places[i]
            new = _fields(known, self.slopes[i], given[at, at])
            shifted = {name: getattr(known, name) + self.gain[i] for name in ("loglik", "highest")}
            robust = fit._robust and fit._robust._replace(
                wald=_fields(known, self.slopes[i], wald[at, at])
            )
            solution = dataclasses.replace(known, **new, **shifted)
            found[label] = dataclasses.replace(fit, _solution=solution, _robust=robust)
        return found


def _fields(known: Solution, slopes: np.ndarray, variance: np.ndarray) -> dict[str, Any]:
    sizes, axes = np.linalg.eigh(variance)
    stretch = axes * np.sqrt(sizes.clip(0))
    moves = slopes.T @ stretch
    covariance = np.where(np.isnan(known.covariance), np.nan, moves @ moves.T)
    return {"root": known.root @ stretch, "covariance": covariance}
