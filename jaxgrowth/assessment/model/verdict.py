"""Trajectories, reference points and risks, from draws of a stock."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model.reference import MOST_F
from jaxgrowth.engine.contract.parameters import POSITIVE, Params
from jaxgrowth.notices import Notice
from jaxgrowth.results.intervals import normal_quantile
from jaxgrowth.results.output.document import as_columns

Columns = dict[str, Any]

SERIES = ("ssb", "spawners", "f_max", "recruits", "fbar")
POINTS = {"f_msy": "F_MSY", "n_msy": "N_MSY", "f_40": "F40%", "f_01": "F0.1"}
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
    """The `SERIES`, the tables `AT_AGE`, selectivity, capped, ricker_weight, and the `POINTS`:
    both as they compare with the draws' `f_max`, and as `reported_f_msy` and so on."""
    fitted: dict[str, Spread] = dataclasses.field(default_factory=dict)
    """What maximum likelihood gives directly."""
    blocks: Sequence[int] = ()
    """The years in which the draws' `block_selectivity` changes."""

    @classmethod
    def averaged(cls, verdicts: Sequence["Verdict"], weights: np.ndarray) -> "Verdict":
        """A mixture, with a share of the draws from each."""
        total = min((len(v) for v, w in zip(verdicts, weights, strict=True) if w), default=0)
        counts = np.diff(np.rint(np.cumsum([0, *weights]) * total)).astype(int)
        rows = [np.arange(n) * len(v) // max(n, 1) for v, n in zip(verdicts, counts, strict=True)]
        # Remedies can give each its own blocks, and then only the last ones are alike.
        alike = all(v.blocks == verdicts[0].blocks for v in verdicts)
        draws = {
            name: np.concatenate([v.draws[name][r] for v, r in zip(verdicts, rows, strict=True)])
            for name in verdicts[0].draws
            if alike or name != "block_selectivity"
        }
        return cls(verdicts[0].data, draws, blocks=verdicts[0].blocks if alike else ())

    def __len__(self) -> int:
        return len(self.draws["f_msy"])

    def spread(self, name: str) -> Spread:
        return self.fitted[name] if name in self.fitted else Spread.of(self.draws[name])

    def known(self, point: str) -> np.ndarray:
        """The draws that have a reference point; none, if most do not."""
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

    def capped(self, point: str) -> bool:
        """Whether most draws of an F are at the end of its search."""
        return bool(2 * (self.draws[point] >= MOST_F).sum() > len(self))

    def point(self, name: str) -> Spread:
        return Spread.of(self.draws[f"reported_{name}"][self.known(name)])

    def reference_points(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in POINTS:
            spread = self.point(name)
            found[name] = dict(zip(("median", "sd", "lower", "upper"), spread, strict=True))
        shares = {
            "share_at_cap": self.draws["capped"],
            "share_without_n_msy": np.isnan(self.draws["n_msy"]),
            "ricker_weight": self.draws["ricker_weight"],
        }
        return found | {name: a.mean() if len(a) else np.nan for name, a in shares.items()}

    def cautions(self) -> Iterator[Notice]:
        if not len(self):
            return
        found = self.reference_points()
        if capped := [POINTS[name] for name in ("f_40", "f_01") if self.capped(name)]:
            finding = (
                f"No f up to {MOST_F:g} reaches {' or '.join(capped)}, so the value is capped "
                "there, and is no guide."
            )
            yield Notice("proxy_capped", finding)
        if not self.known("f_msy").any():
            remedy = "Give --f-msy and --n-msy yourself."
            yield Notice("no_stock_recruit", "No stock-recruit curve could be fitted.", remedy)
            return
        if not self.known("n_msy").any():
            yield Notice(
                "no_n_msy",
                "The risk of being overfished is not given. In "
                f"{found['share_without_n_msy']:.0%} of draws recruitment does not level off "
                "as spawners rise (beta is 0), so there is no N_MSY.",
                "Give your own (--n-msy), or add years with more spawners.",
            )
        elif found["share_without_n_msy"] >= _NOTABLE:
            yield Notice(
                "no_n_msy",
                f"{found['share_without_n_msy']:.0%} of draws have beta at 0 and so no N_MSY. "
                "They are left out of the risk of being overfished.",
            )
        if found["share_at_cap"] >= _NOTABLE:
            yield Notice(
                "f_msy_capped",
                f"In {found['share_at_cap']:.0%} of draws the yield still rises at f = "
                f"{MOST_F:g}, where F_MSY is capped.",
            )
        if (doomed := (self.draws["f_msy"] == 0).mean()) >= _NOTABLE:
            yield Notice(
                "no_replacement",
                f"In {doomed:.0%} of draws the stock cannot replace itself even unfished, so "
                "F_MSY is 0 and N_MSY says nothing.",
            )

    def json(self) -> dict[str, Any]:
        return {
            "years": self.data.years,
            "ages": self.data.ages,
            "ssb": self.spread("ssb")._asdict(),
            "fbar": self.spread("fbar")._asdict(),
            "reference_points": self.reference_points(),
            "risk": self.risk(),
        }

    def points_table(self) -> Columns:
        """Each point; each F again as the mean over the ages of `fbar`; and the chance that the
        last year is on the wrong side of it."""
        found, risks, as_fbar = self.reference_points(), [], []
        for name in POINTS:
            ratio = self.ratio("ssb" if name == "n_msy" else "f_max", name)[:, -1]
            risks.append(_mean(ratio < 1 if name == "n_msy" else ratio > 1))
            mean_f = (self.draws[name] * self._fbar_share)[self.known(name)]
            as_fbar.append(np.nan if name == "n_msy" else Spread.of(mean_f).estimate)
        spreads = as_columns([found[name] for name in POINTS])
        return {"point": list(POINTS.values()), **spreads, "as_fbar": as_fbar, "risk": risks}

    @property
    def _fbar_share(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.draws["fbar"][:, -1] / self.draws["f_max"][:, -1]

    def levels(self) -> dict[str, float]:
        """The values of f to project at: each reference point's median, and none."""
        found = self.reference_points()
        medians = {POINTS[name]: found[name]["median"] for name in POINTS if name != "n_msy"}
        return {name: f for name, f in medians.items() if np.isfinite(f)} | {"no fishing": 0.0}

    def projection(self) -> Columns:
        """A row for each f and year, given the draws of `Fitted.projected` at the `levels`."""
        options, years = ["status quo", *self.levels()], self.draws["ssb_ahead"].shape[-1]
        known = self.known("n_msy")
        table: Columns = {
            "option": [option for option in options for _ in range(years)],
            "year": np.tile(self.data.years[-1] + 1 + np.arange(years), len(options)),
            "f_max": np.repeat(Spread.of(self.draws["f_ahead"]).estimate, years),
            "fbar": np.repeat(Spread.of(self.draws["fbar_ahead"]).estimate, years),
        }
        for name in ("catch", "ssb"):
            median, _, lower, upper = map(np.ravel, Spread.of(self.draws[f"{name}_ahead"]))
            table |= {name: median, f"{name}_lower": lower, f"{name}_upper": upper}
        below = self.draws["ssb_ahead"][known] < self.draws["n_msy"][known, None, None]
        return table | {"overfished": np.ravel(_mean(below))}

    def overview(self) -> Columns:
        table = self.trajectories()
        shown = ("year", "ssb", "ssb_se", "f_max", "f_max_se", "recruits", *self.risk(), "fbar")
        return {name: table[name] for name in shown}

    def trajectories(self) -> Columns:
        none = np.full(len(self.data.years), np.nan)
        risks = {name: none if risk is None else risk for name, risk in self.risk().items()}
        # Released columns keep their places.
        first, later = self._spreads(SERIES[:-1]), self._spreads(SERIES[-1:])
        return {"year": self.data.years, **first, **risks, **later}

    def selectivity(self) -> Columns:
        if not self.blocks:
            return {"age": self.data.ages, **self.spread("selectivity")._asdict()}
        first, age = np.meshgrid([self.data.years[0], *self.blocks], self.data.ages, indexing="ij")
        spread = self.spread("block_selectivity")._asdict()
        return {
            "from": first.ravel(),
            "age": age.ravel(),
            **{k: v.ravel() for k, v in spread.items()},
        }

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


def _mean(events: np.ndarray) -> np.ndarray:
    """Over the draws, or NaN if there are none."""
    return events.mean(0) if len(events) else np.full(events.shape[1:], np.nan)[()]
