"""Trajectories, reference points and risks, from draws of a stock."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model.reference import MOST_F
from jaxgrowth.engine.contract.parameters import POSITIVE, Params
from jaxgrowth.notices import Notice
from jaxgrowth.results.intervals import normal_quantile

Columns = dict[str, Any]

SERIES = ("ssb", "spawners", "f_max", "recruits")
AT_AGE = ("numbers", "fishing_mortality", "catch")
_NOTABLE = 0.05


class Spread(NamedTuple):
    """An estimate, its SE and a 95% interval; or the median, SD and quantiles of draws."""

    estimate: Any
    se: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, draws: np.ndarray) -> "Spread":
        if len(draws) < 2:
            return cls(*np.full((4, *draws.shape[1:]), np.nan))
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        with np.errstate(all="ignore"):
            return cls(median, draws.std(0, ddof=1), lower, upper)

    @classmethod
    def wald(cls, estimate: Any, se: Any) -> "Spread":
        return cls(estimate, se, *POSITIVE.interval(estimate, se, normal_quantile(0.95)))


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict:
    """Of one model, or of an average over several. A failed fit has no draws."""

    data: AssessmentData
    draws: Params
    """The `SERIES`, the tables `AT_AGE`, selectivity, f_msy, n_msy, capped and ricker_weight."""
    fitted: dict[str, Spread] = dataclasses.field(default_factory=dict)
    """What maximum likelihood gives directly."""

    @classmethod
    def averaged(cls, verdicts: Sequence["Verdict"], weights: np.ndarray) -> "Verdict":
        """A mixture, with a share of the draws from each."""
        total = min((len(v) for v, w in zip(verdicts, weights, strict=True) if w), default=0)
        counts = np.diff(np.rint(np.cumsum([0, *weights]) * total)).astype(int)
        rows = [np.arange(n) * len(v) // max(n, 1) for v, n in zip(verdicts, counts, strict=True)]
        draws = {
            name: np.concatenate([v.draws[name][r] for v, r in zip(verdicts, rows, strict=True)])
            for name in verdicts[0].draws
        }
        return cls(verdicts[0].data, draws)

    def __len__(self) -> int:
        return len(self.draws["f_msy"])

    def spread(self, name: str) -> Spread:
        return self.fitted[name] if name in self.fitted else Spread.of(self.draws[name])

    def known(self, point: str) -> np.ndarray:
        """The draws that have `f_msy` or `n_msy`; none, if most do not."""
        known = np.isfinite(self.draws[point])
        return known & (2 * known.sum() >= len(known))

    def ratio(self, series: str, point: str) -> np.ndarray:
        """A series over its reference point, for the draws that have one."""
        rows = self.known(point)
        with np.errstate(all="ignore"):
            return self.draws[series][rows] / self.draws[point][rows, None]

    def risk(self) -> dict[str, np.ndarray | None]:
        """By year, the shares of draws with f > F_MSY and with spawners < N_MSY."""
        f, spawners = self.ratio("f_max", "f_msy"), self.ratio("ssb", "n_msy")
        return {
            "overfishing": (f > 1).mean(0) if len(f) else None,
            "overfished": (spawners < 1).mean(0) if len(spawners) else None,
        }

    def reference_points(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in ("f_msy", "n_msy"):
            spread = Spread.of(self.draws[name][self.known(name)])
            found[name] = dict(zip(("median", "sd", "lower", "upper"), spread, strict=True))
        shares = {
            "share_at_cap": self.draws["capped"],
            "share_without_n_msy": np.isnan(self.draws["n_msy"]),
            "ricker_weight": self.draws["ricker_weight"],
        }
        return found | {name: a.mean() if len(a) else np.nan for name, a in shares.items()}

    def cautions(self) -> list[Notice]:
        if not len(self):
            return []
        found, lines = self.reference_points(), []
        if not self.known("f_msy").any():
            return [
                Notice(
                    "no_stock_recruit",
                    "No stock-recruit curve could be fitted.",
                    "Give --f-msy and --n-msy yourself.",
                )
            ]
        if not self.known("n_msy").any():
            lines.append(
                Notice(
                    "no_n_msy",
                    "The risk of being overfished is not given. In "
                    f"{found['share_without_n_msy']:.0%} of draws recruitment does not level off "
                    "as spawners rise (beta is 0), so there is no N_MSY.",
                    "Give your own (--n-msy), or add years with more spawners.",
                )
            )
        elif found["share_without_n_msy"] >= _NOTABLE:
            lines.append(
                Notice(
                    "no_n_msy",
                    f"{found['share_without_n_msy']:.0%} of draws have beta at 0 and so no N_MSY. "
                    "They are left out of the risk of being overfished.",
                )
            )
        if found["share_at_cap"] >= _NOTABLE:
            lines.append(
                Notice(
                    "f_msy_capped",
                    f"In {found['share_at_cap']:.0%} of draws the yield still rises at f = "
                    f"{MOST_F:g}, where F_MSY is capped.",
                )
            )
        if (doomed := (self.draws["f_msy"] == 0).mean()) >= _NOTABLE:
            lines.append(
                Notice(
                    "no_replacement",
                    f"In {doomed:.0%} of draws the stock cannot replace itself even unfished, so "
                    "F_MSY is 0 and N_MSY says nothing.",
                )
            )
        return lines

    def json(self) -> dict[str, Any]:
        return {
            "years": self.data.years,
            "ages": self.data.ages,
            "ssb": self.spread("ssb")._asdict(),
            "reference_points": self.reference_points(),
            "risk": self.risk(),
        }

    def points_table(self) -> Columns:
        found = self.reference_points()
        rows = [found["f_msy"], found["n_msy"]]
        return {"point": ["F_MSY", "N_MSY"], **{k: [row[k] for row in rows] for k in rows[0]}}

    def overview(self) -> Columns:
        table = self.trajectories()
        shown = ("year", "ssb", "ssb_se", "f_max", "f_max_se", "recruits", *self.risk())
        return {name: table[name] for name in shown}

    def trajectories(self) -> Columns:
        none = np.full(len(self.data.years), np.nan)
        risks = {name: none if risk is None else risk for name, risk in self.risk().items()}
        return {"year": self.data.years, **self._spreads(SERIES), **risks}

    def selectivity(self) -> Columns:
        return {"age": self.data.ages, **self.spread("selectivity")._asdict()}

    def at_age(self) -> Columns:
        year, age = np.meshgrid(self.data.years, self.data.ages, indexing="ij")
        return {"year": year.ravel(), "age": age.ravel(), **self._spreads(AT_AGE)}

    def _spreads(self, names: Sequence[str]) -> Columns:
        return {
            name + suffix: np.ravel(values)
            for name in names
            for suffix, values in zip(
                ("", "_se", "_lower", "_upper"), self.spread(name), strict=True
            )
        }
