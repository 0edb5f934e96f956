"""A study's stored fits, read back a scenario at a time, and their summary."""

import collections
import dataclasses
import functools
from typing import Any

import numpy as np
import pyarrow as pa

from jaxgrowth.engine.contract.status import BEATEN_BY
from jaxgrowth.errors import unknown
from jaxgrowth.study import measures
from jaxgrowth.study.config import Config
from jaxgrowth.study.shards import WHOLE, Part, Shard
from jaxgrowth.study.store import BY_FIT, BY_QUANTITY, Store

BOX = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclasses.dataclass(frozen=True, repr=False)
class Fits:
    """One method's fits in one scenario, failed ones included. NaN where a value does not apply."""

    names: list[str]
    """The quantities. An element of a vector is `name[label]`."""
    replicate: np.ndarray
    status: np.ndarray
    truth: np.ndarray
    """This and the next five have shape (replicates, quantities); the rest (replicates,)."""
    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rank: np.ndarray
    loglik: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray
    dic: np.ndarray
    waic: np.ndarray
    highest: np.ndarray
    """The highest log-likelihood that any start reached, converged or not."""

    @property
    def converged(self) -> np.ndarray:
        return self.status == "converged"

    def select(self, name: str) -> "Fits":
        """One quantity, or all the elements of one."""
        kept = [i for i, own in enumerate(self.names) if name in (own, own.partition("[")[0])]
        if not kept:
            raise unknown("quantity", name, self.names)
        columns = {column: getattr(self, column)[:, kept] for column in BY_QUANTITY}
        return dataclasses.replace(self, names=[self.names[i] for i in kept], **columns)

    def __repr__(self) -> str:
        return f"<{len(self.replicate)} fits of {len(self.names)} quantities>"


@dataclasses.dataclass
class Summary:
    """All that a report needs. Its size does not depend on the replicates."""

    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """The measures, for each scenario, method and quantity that has a truth."""
    boxes: list[tuple[np.ndarray, np.ndarray | None]] = dataclasses.field(default_factory=list)
    """For each row, the `BOX` quantiles of its errors and of its proportional errors."""
    outcomes: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """For each scenario and method: how its fits ended, and any diagnostics and criteria."""
    ranks: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    gaps: list[Part] = dataclasses.field(default_factory=list)
    """The runs of replicates that are missing or damaged."""


class Results:
    """The first `replicates` replicates in a study's folder; by default, all that it asked for."""

    def __init__(
        self,
        store: Store,
        replicates: int | None = None,
        shard: Shard = WHOLE,
        trusted: bool = False,
    ) -> None:
        """Code that the manifest names is run only if the study is `trusted`."""
        self._store, self._shard, self._trusted = store, shard, trusted
        manifest = store.manifest()
        self._config: Config = manifest["config"]
        self._runs, self._shards = manifest["runs"], manifest["shards"]
        self.replicates = replicates or self._config.replicates
        self.scenarios = list(self._config.scenarios)
        self.methods = [method.name for method in self._config.methods]

    def simulator(self, scenario: str) -> Any:
        """A scenario's simulator, built again from its options."""
        from jaxgrowth.study.simulators import build_simulator

        self._index(scenario)
        return build_simulator(self._config.scenarios[scenario], self._config.folder, self._trusted)

    def fits(self, scenario: str) -> dict[str, Fits]:
        """Each method's fits in a scenario, in the order of the replicates."""
        pieces = collections.defaultdict(list)
        index, reached, stop = self._shard.share(self._index(scenario), self.replicates)
        for part in self._parts[index]:
            wanted = reached < part.stop and part.start < stop
            if wanted and (table := self._store.read(part)) is not None:
                for method, piece in _by_method(table, reached, stop).items():
                    pieces[method].append(piece)
                reached = part.stop
        return {method: _join(pieces.pop(method)) for method in self.methods if method in pieces}

    @functools.cached_property
    def _parts(self) -> dict[int, list[Any]]:
        parts = collections.defaultdict(list)
        for part in self._store.parts():
            parts[part.scenario].append(part)
        return parts

    @functools.cached_property
    def _summary(self) -> Summary:
        summary = Summary()
        for index, scenario in enumerate(self.scenarios):
            by_method = self.fits(scenario)
            held = next((fits.replicate for fits in by_method.values()), np.zeros(0, int))
            summary.gaps += _gaps(self._shard.share(index, self.replicates), held)
            for method, fits in by_method.items():
                place = {"scenario": scenario, "method": method}
                summary.outcomes.append({**place, **_outcome(fits, by_method)})
                with np.errstate(all="ignore"):
                    _score(summary, place, fits, self._config.ranks)
        return summary

    def _index(self, scenario: str) -> int:
        if scenario not in self._config.scenarios:
            raise unknown("scenario", scenario, self.scenarios)
        return self.scenarios.index(scenario)


def _gaps(wanted: Part, held: np.ndarray) -> list[Part]:
    starts, stops = np.append(wanted.start, held + 1), np.append(held, wanted.stop)
    edges = np.stack([starts, stops], 1)[starts < stops]
    return [Part(wanted.scenario, *edge) for edge in edges.tolist()]


def _by_method(table: pa.Table, start: int, stop: int) -> dict[str, dict[str, Any]]:
    """The fields of `Fits` for replicates `start` to `stop`. A fit's rows lie together."""
    table = table.unify_dictionaries()
    columns, words = {}, {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        if pa.types.is_dictionary(column.type):
            column, words[name] = column.indices, np.array(column.dictionary.to_pylist(), object)
        columns[name] = column.to_numpy()
    replicate, pieces = columns["replicate"], {}
    for code, method in enumerate(words["method"]):
        rows: np.ndarray = np.flatnonzero(
            (columns["method"] == code) & (replicate >= start) & (replicate < stop)
        )
        if len(rows):
            rows = rows.reshape(-1, (replicate[rows] == replicate[rows[0]]).sum())
            pieces[method] = {
                "names": words["parameter"][columns["parameter"][rows[0]]].tolist(),
                "status": words["status"][columns["status"][rows[:, 0]]],
                **{name: columns[name][rows[:, 0]] for name in ("replicate", *BY_FIT)},
                **{name: columns[name][rows] for name in BY_QUANTITY},
            }
    return pieces


def _join(pieces: list[dict[str, Any]]) -> Fits:
    # A later release may score more quantities than the one that began the study.
    names = list(dict.fromkeys(name for piece in pieces for name in piece["names"]))
    for piece in (piece for piece in pieces if piece["names"] != names):
        own = piece["names"]
        places = [own.index(name) if name in own else -1 for name in names]
        for column in BY_QUANTITY:
            piece[column] = np.pad(piece[column], ((0, 0), (0, 1)), constant_values=np.nan)[
                :, places
            ]
    # Each column is let go as it is joined, so that the results are never held twice.
    fields = [name for name in pieces[0] if name != "names"]
    joined = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in fields}
    return Fits(names=names, **joined)


def _outcome(fits: Fits, rivals: dict[str, Fits]) -> dict[str, Any]:
    converged = int(fits.converged.sum())
    outcome: dict[str, Any] = {"fits": len(fits.status), "failed": len(fits.status) - converged}
    outcome["failures"] = dict(collections.Counter(fits.status[~fits.converged]))
    if not np.isnan(fits.highest).all():
        beaten = fits.converged & (fits.highest > fits.loglik + BEATEN_BY)
        outcome["local_maxima"] = int(beaten.sum())
    if not np.isnan(fits.rhat).all():
        outcome["rhat_below_1.01"] = float((fits.rhat < 1.01).mean())
        outcome["median_ess"] = float(np.nanmedian(fits.ess))
    for name in ("dic", "waic"):
        if (scored := ~np.isnan(own := getattr(fits, name))).any():
            best = np.fmin.reduce([getattr(rival, name) for rival in rivals.values()])
            outcome[f"delta_{name}"] = float((own - best)[scored].mean())
            outcome[f"best_by_{name}"] = float((own == best).mean())
    return outcome


def _score(summary: Summary, place: dict[str, str], fits: Fits, ranks: bool) -> None:
    converged = fits.converged
    rate, rate_error = measures.share(converged)
    for j, name in enumerate(fits.names):
        known = ~np.isnan(fits.truth[:, j])
        if not known.any():
            continue
        used = converged & known & np.isfinite(fits.estimate[:, j])
        truth, estimate, *rest = (getattr(fits, c)[used, j] for c in BY_QUANTITY[:5])
        truths = fits.truth[known, j]
        summary.rows.append(
            {
                **place,
                "parameter": name,
                "truth": float(truths[0] if np.ptp(truths) == 0 else truths.mean()),
                "mean": measures.mean(estimate)[0],
                **measures.measures(truth, estimate, *rest),
                "convergence_rate": rate,
                "convergence_rate_mcse": rate_error,
                "fits": len(converged),
                "used": len(truth),
            }
        )
        relative = _box(estimate / truth - 1) if truths.all() else None
        summary.boxes.append((_box(estimate - truth), relative))
        # Unmixed posteriors count here: leaving them out could hide a fault of the sampler.
        if ranks and len(rank := fits.rank[known & ~np.isnan(fits.rank[:, j]), j]):
            counts, statistic, p = measures.uniformity(rank)
            test = {"chi_squared": statistic, "df": len(counts) - 1, "p": p}
            summary.ranks.append({**place, "parameter": name, **test, "counts": counts.tolist()})


def _box(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, BOX) if len(values) else np.full(len(BOX), np.nan)
