"""What follows from a fit or a posterior. Draws are worked through in NumPy, a block at a time."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model import reference
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.assessment.model.cells import Cells
from jaxgrowth.assessment.model.likelihood import CatchAtAge, total_errors, totals
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.assessment.model.verdict import POINTS, Columns, Spread, Verdict
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.search.solve import Solution

_DRAWS, _LEAST_DRAWS, _HELD_CELLS, _BLOCK_CELLS = 4000, 1000, 2**22, 2**17


def draws_wanted(data: AssessmentData) -> int:
    """Fewer for a very large stock, whose tables at every draw would fill the memory."""
    return int(np.clip(_HELD_CELLS // data.catch.size, _LEAST_DRAWS, _DRAWS))


def _tamed(steps: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Steps on the log scale. An estimate near 0 has a huge log SE, though its likelihood is nearly
    normal on its own scale. So from an SE of 1 to 2, a Box-Cox power moves to that scale."""
    power = np.clip(se - 1, 1e-12, 1)
    return np.sign(steps) * np.log1p(power * np.abs(steps)) / power


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    model: Assessment
    data: AssessmentData
    bound: CatchAtAge
    point: Params
    """The estimate, or the posterior median."""
    draws: Params
    """Of each parameter, with a leading axis."""
    fitted: dict[str, Spread] = dataclasses.field(default_factory=dict)

    @classmethod
    def of_fit(
        cls,
        model: Assessment,
        data: AssessmentData,
        bound: CatchAtAge,
        solution: Solution,
        most: int = _DRAWS,
    ) -> "Fitted":
        """With draws from the normal approximation on the log scale, if the fit converged."""
        count = min(draws_wanted(data), most) // 2 * int(solution.status == Status.CONVERGED)
        noise = np.random.default_rng(0).standard_normal((count, len(solution.x)))
        steps = np.concatenate([noise, -noise]) @ solution.root.T
        logs = solution.x + _tamed(steps, np.linalg.norm(solution.root, axis=1))
        draws, first, ranges = {}, 0, dict(solution.parameters)
        for name, value in (point := solution.estimate).items():
            draws[name] = np.broadcast_to(value, (len(logs), *value.shape))
            if name not in solution.fixed:
                own, first = logs[:, first : first + value.size], first + value.size
                draws[name] = (
                    ranges[name].constrain(own.clip(max=100), np).reshape(draws[name].shape)
                )
        values = {**solution.derived, "recruits": point["recruits"]}
        se = {**solution.derived_se, "recruits": solution.se["recruits"]}
        fitted = {name: Spread.wald(value, se[name]) for name, value in values.items()}
        for name in fitted.keys() & {"selectivity", "block_selectivity"}:
            fitted[name] = fitted[name]._replace(upper=np.minimum(fitted[name].upper, 1))
        return cls(model, data, bound, point, draws, fitted)

    @functools.cached_property
    def cells(self) -> Cells:
        return self.bound.prepare(self.data)

    @functools.cached_property
    def at_point(self) -> Params:
        """The derived quantities at the estimate."""
        return self.bound.derived(self.point, self.cells)

    def over(self, draws: Params, function: Callable[[Params], Params]) -> Params:
        """`function` of each block of draws, joined."""
        step, count = max(_BLOCK_CELLS // self.cells.seen.size, 1), len(draws["f"])
        padded = draws if count else {name: v[None] for name, v in self.point.items()}
        with np.errstate(all="ignore"):
            blocks = [
                function({name: v[first : first + step] for name, v in padded.items()})
                for first in range(0, max(count, 1), step)
            ]
        return {name: np.concatenate([b[name] for b in blocks])[:count] for name in blocks[0]}

    @functools.cached_property
    def _derived(self) -> Params:
        found = self.over(self.draws, lambda p: self.bound.derived(p, self.cells))
        # A wild draw of a normal approximation can overflow.
        sound = np.isfinite(found["ssb"]).all(1)
        return {name: a[sound] for name, a in {**found, "recruits": self.draws["recruits"]}.items()}

    @functools.cached_property
    def biology(self) -> Biology:
        return Biology.of(self.data, self.model.recent, self.bound.reading)

    @functools.cached_property
    def points(self) -> reference.Points:
        found = self._derived
        pairs = reference.pairs(found["ssb"], found["recruits"], self.data.ages[0])
        return reference.points(
            self.model.stock_recruit, *pairs, self.biology, found["selectivity"]
        )

    @functools.cached_property
    def verdict(self) -> Verdict:
        found = self.points._asdict()
        del found["curve"]
        if self.model.f_msy is not None:
            found["capped"] = np.zeros_like(found["capped"])
        for name in ("f_msy", "n_msy"):
            if (own := getattr(self.model, name)) is not None:
                found[name] = np.full(len(found[name]), float(own))
        found |= reference.proxies(self.biology, self._derived["selectivity"])
        for name in POINTS:
            stated = name == "n_msy" or (name == "f_msy" and self.model.f_msy is not None)
            found[f"reported_{name}"] = found[name] * (1 if stated else self._at_peak)
        return Verdict(self.data, self._derived | found, self.fitted, self.model.blocks)

    @functools.cached_property
    def _at_peak(self) -> np.ndarray:
        """Each draw's selectivity at the age that a maximum-likelihood fit's `f_max` is for.

        Reference points are reported for that age too. A draw's own peak is the greatest of
        several noisy values, and so would raise them.
        """
        each = self._derived["selectivity"]
        if "selectivity" not in self.fitted or self.model.stock_recruit == reference.BEST:
            return np.ones(len(each))
        return each[:, np.argmax(self.fitted["selectivity"].estimate)]

    def projected(self, levels: Mapping[str, float], years: int) -> Verdict:
        """The verdict with the draws of a projection, at each draw's last f and at each level."""
        draws, z = self.verdict.draws, self._derived["fishing_mortality"] + self.data.mortality
        past = reference.History(draws["numbers"], z, draws["ssb"], self.data.ages[0])
        last = draws["f_max"][:, -1] * self._at_peak
        selectivity = draws["selectivity"] / self._at_peak[:, None]
        f = np.stack([last, *(np.full(len(last), level) for level in levels.values())], 1)
        each = [
            reference.project(
                past, self.biology, self.points.curve, own[:, None] * selectivity, years
            )
            for own in f.T
        ]
        ahead = {f"{name}_ahead": np.stack([p[name] for p in each], 1) for name in each[0]}
        ahead |= {"f_ahead": f, "fbar_ahead": f * (selectivity @ self.bound.fbar)[:, None]}
        return dataclasses.replace(self.verdict, draws=draws | ahead)

    @functools.cached_property
    def expected(self) -> np.ndarray:
        """By read age at the estimate: (sources, ages, years)."""
        with np.errstate(all="ignore"):
            return self.bound.expected(self.point, self.cells)

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """`CatchAtAge.errors` at the estimate, with NaN where there is no observation."""
        with np.errstate(all="ignore"):
            return np.where(self.cells.seen, self.bound.errors(self.expected, self.cells), np.nan)

    def totals(self) -> Columns:
        """Each year's catch over its observed ages, in the units of the yield."""
        aged, each = self.cells.seen[0].any(0), (np.exp(self.cells.logs), self.expected)
        observed, expected = (np.where(aged, totals(a, self.cells), np.nan) for a in each)
        return {"year": self.data.years, "observed": observed, "expected": expected}

    def residuals(self) -> Columns:
        """Each observation, with its error over its sigma. A sum has no age."""
        source, year, row = np.nonzero(self.cells.seen.swapaxes(1, 2))
        logs, expected = self.cells.logs[source, row, year], self.expected[source, row, year]
        summed = np.array([False, *(index.summed for index in self.data.indices)])
        with np.errstate(all="ignore"):
            residual = self.errors[source, row, year] / self.bound.sigma(self.point)[source]
        return {
            "source": np.array(self.data.sources, object)[source],
            "year": year + self.data.years[0],
            "age": np.where(summed[source], None, row + self.data.ages[0]),  # type: ignore[call-overload]
            "observed": np.exp(logs),
            "expected": expected,
            "residual": residual,
        }

    def sources(self) -> Columns:
        """Cells are counted between a source's first and last years."""
        rows = []
        for values in self.data.observed:
            years = np.flatnonzero(~np.isnan(values).all(1))
            values = values[years[0] : years[-1] + 1]
            used = int((values > 0).sum())
            rows.append((used, values.size - used, int((values == 0).sum())))
        return {
            "source": list(self.data.sources),
            **dict(zip(("used", "missing", "zeros"), zip(*rows, strict=True), strict=True)),
            "sigma": self.bound.sigma(self.point),
        }

    def predictive_p(self) -> dict[str, float]:
        """The chance that a replicate's chi-square is at least the data's, over the draws.

        A replicate's is exactly chi-square, so none need be simulated.
        """
        from scipy.special import chdtrc

        bound, cells = self.bound, self.cells

        def chi2(p: Params) -> dict[str, Any]:
            expected = bound.expected(p, cells)
            each = (bound.errors(expected, cells) ** 2).sum((-1, -2)) / bound.sigma(p) ** 2
            if bound.total_sd is not None:
                each[:, 0] += (total_errors(expected, cells) ** 2).sum(1) / bound.total_sd**2
            return {"chi2": each}

        each, count = self.over(self.draws, chi2)["chi2"], cells.seen.sum((1, 2))
        return {
            "p": float(chdtrc(count.sum(), each.sum(1)).mean()),
            "p_catch": float(chdtrc(count[0], each[:, 0]).mean()),
        }
