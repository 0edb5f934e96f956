"""One stock under several ageing-error matrices, side by side and averaged."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.assessment.data.files import read_assessment
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model import matrices as named
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.assessment.model.reference import check_years
from jaxgrowth.assessment.model.verdict import Verdict
from jaxgrowth.assessment.results import output
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.results.calls import fit
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, as_columns, records
from jaxgrowth.results.result import Result, frame

if TYPE_CHECKING:
    import pandas as pd

_MOST_MATRICES = 20
_AVERAGE, _WEAKFISH = "average", (1, 2, 3, 4, 5, 6)


def compare_matrices(
    matrices: Any,
    data: Any,
    *,
    model: Assessment | None = None,
    method: str = "ml",
    weights: str | Sequence[float] = "criterion",
    **options: Any,
) -> "MatrixComparison":
    """Assess a stock under each of several ageing-error matrices, and average the results.

    matrices: a list of what `Assessment` takes as `ageing_error`, or a mapping from labels.
        "hatch" stands for none and the thesis's four. Each applies to the model's `misread`.
    method: ml or mcmc.
    weights: criterion (AIC, or DIC for mcmc), equal, or a number for each matrix.
    options: passed to `fit` or `sample`. Both methods take `auto`.
    """
    if method not in ("ml", "mcmc"):
        raise unknown("method", method, ("ml", "mcmc"))
    progress = options.pop("progress", None) or (lambda *_: None)
    if extra := method == "ml" and options.keys() - {"fix", "start", "auto", "_quick"}:
        raise InputError(f"{min(extra)} is for sampling, so it needs method 'mcmc'.")
    data = data if isinstance(data, AssessmentData) else read_assessment(data)
    if data.batched:
        raise InputError("compare_matrices takes one stock, not a batch.")
    base = model or Assessment()
    models = {
        label: _with_matrix(base, matrix, data)
        for label, matrix in _labelled(matrices, data).items()
    }
    if base.reader is not None and not any(each.ageing_draws for each in models.values()):
        base.settled(data)  # which refuses it
    _check_weights(weights, len(models))
    results = {}
    for done, (label, each) in enumerate(models.items()):
        progress("matrices", done, len(models))
        results[label] = assessed(each, data, method, **options)
    progress("matrices", len(models), len(models))
    return MatrixComparison(results, "dic" if method == "mcmc" else "aic", weights)


def assessed(model: Assessment, data: Any, method: str, auto: bool = False, **options: Any) -> Any:
    """A fit or a posterior. With `auto`, the model that is sampled is the remedied fit's."""
    if method == "ml":
        return fit(model, data, auto=auto, **options)
    from jaxgrowth.results.sampling import sample

    if auto:
        shared = {name: options[name] for name in ("fix", "_quick") if name in options}
        model = fit(model, data, auto=True, **shared).model
    return sample(model, data, **options)


def _labelled(matrices: Any, data: AssessmentData) -> dict[str, Any]:
    if isinstance(matrices, Mapping):
        items = [(str(label), matrix) for label, matrix in matrices.items()]
    else:
        hatch = [n for n in named.HATCH if n != named.EMPIRICAL or data.ages == _WEAKFISH]
        listed = matrices if isinstance(matrices, list | tuple) else [matrices]
        listed = [m for one in listed for m in (hatch if str(one) == "hatch" else [one])]
        items = [(named.label(m, f"matrix {i}"), m) for i, m in enumerate(listed, 1)]
    labels = [label for label, _ in items]
    if not 2 <= len(items) <= _MOST_MATRICES:
        raise InputError(
            f"Compare from 2 to {_MOST_MATRICES} matrices, as in none,lognormal:0.15, not "
            f"{len(items)}."
        )
    if twice := [label for label in labels if [*labels, _AVERAGE].count(label) > 1]:
        raise InputError(
            f"The name {twice[0]!r} is used twice among the matrices and their average."
        )
    return dict(items)


def _with_matrix(base: Assessment, matrix: Any, data: AssessmentData) -> Assessment:
    """Sources that are not `misread` keep any matrix of their own. It is checked before any fit."""
    kept = base.given(data)
    varied = dataclasses.replace(base, ageing_error=matrix).given(data)
    for j in named.chosen(base.misread, data):
        if any(target.source == j for target in kept):
            raise InputError(
                f"The matrices being compared apply to {data.sources[j]}, so it cannot also have "
                "one of its own."
            )
    every = {target.name(data): given for target, given in (kept | varied).items()}
    model = dataclasses.replace(base, ageing_error=every).settled(data, reader_needed=False)
    model.bind(data)
    return model


def _check_weights(weights: Any, count: int) -> None:
    if isinstance(weights, str):
        if weights not in ("criterion", "equal"):
            raise unknown("weights", weights, ("criterion", "equal", "a number for each matrix"))
        return
    try:
        given = np.array(weights, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape != (count,) or not (given.min() >= 0 and 0 < given.sum() < np.inf):
        raise InputError(f"weights needs {count} numbers, at least 0 and not all 0: {weights!r}.")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MatrixComparison(Result):
    """`results` has each matrix's fit or posterior. All else is of their weighted average."""

    results: dict[str, Any]
    _criterion: str
    _weighting: str | Sequence[float]
    _peels: int | None = None
    _ahead: int | None = None
    """The peels and the years of projection that a command asked to see."""

    @property
    def ok(self) -> bool:
        return all(result.ok for result in self.results.values())

    @functools.cached_property
    def weights(self) -> dict[str, float]:
        """They sum to 1. A fit that failed, or chains that did not mix, have none."""
        usable = np.array([r.status in ("converged", "diverged") for r in self.results.values()])
        score = np.array([each[self._criterion] for each in self._criteria.values()])
        weights = np.ones(len(score))
        if not isinstance(self._weighting, str):
            weights = np.array(self._weighting, float)
        elif self._weighting == "criterion" and usable.any():
            weights = np.exp(-0.5 * (score - score[usable].min()).clip(0))
        weights = np.where(usable, weights, 0)
        return dict(zip(self.results, (weights / (weights.sum() or 1)).tolist(), strict=True))

    @property
    def reference_points(self) -> dict[str, Any]:
        return self._average.reference_points()

    @property
    def risk(self) -> dict[str, Any]:
        return self._average.risk()

    def retrospective(self, peels: int = 5) -> "pd.DataFrame":
        """Mohn's rho under each matrix, from fits without the last 1 to `peels` years."""
        return frame(self._rho(peels))

    def project(self, years: int = 3) -> "pd.DataFrame":
        """As for one fit, with every matrix projected at the average's reference points."""
        return frame(self._projection(years))

    def _showing(self, peels: int | None, ahead: int | None = None) -> "MatrixComparison":
        results = {label: each._showing(peels, ahead) for label, each in self.results.items()}
        return dataclasses.replace(self, results=results, _peels=peels, _ahead=ahead)

    def _rho(self, peels: int) -> Columns:
        return _stacked({n: each._rho(peels) for n, each in self.results.items()})

    def _projection(self, years: int) -> Columns:
        check_years(years)
        levels = self._average.levels()
        each = [result._fitted.projected(levels, years) for result in self.results.values()]
        return Verdict.averaged(each, np.array(list(self.weights.values()))).projection()

    @functools.cached_property
    def _criteria(self) -> dict[str, dict[str, float]]:
        def of(result: Any) -> dict[str, float]:
            if self._criterion == "aic":
                return {"loglik": result.loglik, "aic": result.aic}
            found = result.check() if result.sampler != "none" else {}
            return {name: found.get(name, np.nan) for name in ("dic", "p_d", "p", "p_catch")}

        return {label: of(result) for label, result in self.results.items()}

    @property
    def _verdicts(self) -> dict[str, Verdict]:
        return {label: result._fitted.verdict for label, result in self.results.items()}

    @functools.cached_property
    def _average(self) -> Verdict:
        weights = np.array(list(self.weights.values()))
        return Verdict.averaged(list(self._verdicts.values()), weights)

    def _notices(self) -> list[Notice]:
        shared = (self._average.data.origin or Origin()).warnings
        first = next(iter(self.results.values()))
        shared += (output.OF_BEST,) if output.OF_BEST in first._cautions() else ()
        found, failed = list(shared), set()
        for label, result in self.results.items():
            for notice in result._notices():
                if notice in shared:
                    continue
                # A check that fails under several matrices is told in full only once.
                check = notice.facts.get("check")
                if check in failed:
                    notice = Notice(notice.code, f"The {check} check failed too.")
                elif check:
                    failed.add(check)
                found.append(notice.within(label))
        return found + [notice.within(_AVERAGE) for notice in self._average.cautions()]

    def _ranking(self) -> Columns:
        return {
            "matrix": list(self.results),
            "status": [result.status for result in self.results.values()],
            **as_columns(list(self._criteria.values())),
            "weight": np.round(list(self.weights.values()), 4),
        }

    def _side_by_side(self) -> Columns:
        verdicts, rows = {**self._verdicts, _AVERAGE: self._average}, []
        for verdict in verdicts.values():
            points, last = verdict.reference_points(), verdict.overview()
            row = {f"{n}_{k}": v for n in ("f_msy", "n_msy") for k, v in points[n].items()}
            names = ("ssb", "f_max", *verdict.risk())
            rows.append(row | {n: last[n][-1] if len(verdict) else np.nan for n in names})
        table = {name.removesuffix("_median"): column for name, column in as_columns(rows).items()}
        return {"matrix": list(verdicts), **table}

    def _each(self) -> Columns:
        return _stacked({label: each.trajectories() for label, each in self._verdicts.items()})

    def _json(self) -> dict[str, Any]:
        failed = [result.status for result in self.results.values() if not result.ok]
        return {
            "status": failed[0] if failed else "converged",
            **self._average.json(),
            "units": output.units_of(self._average.data),
            **({"projection": records(self._projection(self._ahead))} if self._ahead else {}),
            "weights": self.weights,
            "results": {label: result._json() for label, result in self.results.items()},
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        first, data = next(iter(self.results.values())), self._average.data
        how = self._weighting if isinstance(self._weighting, str) else "as given"
        facts = [*output.of_last_year(self._average), *output.of_data(first.model, data)]
        for label, result in self.results.items():
            facts.append(f"{label}: {' '.join(output.of_model(result.model, data))}")
        if set(named.HATCH) - self.results.keys() == {named.EMPIRICAL} and data.ages != _WEAKFISH:
            facts.append(f"{named.EMPIRICAL} is left out: it is for a stock of ages 1-6.")
        facts.append(f"Weights: {f'by {self._criterion.upper()}' if how == 'criterion' else how}.")
        title = f"Reference points, and the stock in {data.years[-1]}"
        sheets = [
            Sheet("ranking", "Criteria (lower is better)", self._ranking),
            Sheet("side_by_side", title, self._side_by_side),
            *output.sheets_of(self._average, ", averaged over the matrices"),
            Sheet("each_matrix", "Trajectories under each matrix", self._each, False),
        ]
        plots = []
        if len(self._average):
            each = {label: v for label, v in self._verdicts.items() if len(v)}
            each[_AVERAGE] = self._average
            plots = output.plots_of(each, self._average)
            caption = "Medians and 95% intervals of the reference points."
            plots.append(Plot("reference_points", caption, output.figure("reference_points", each)))
            if self._ahead:
                sheet, plot = output.of_projection(self._projection(self._ahead), self._average)
                sheets.insert(4, sheet)
                plots.insert(1, plot)
        if peels := self._peels:
            peeled = {label: result._peeled(peels) for label, result in self.results.items()}
            sheets += output.of_peels(lambda: self._rho(peels), lambda: _stacked(peeled), True)
            for number, (label, table) in enumerate(peeled.items(), 1):
                plots.append(output.peels_plot(table.copy, data).of_group(number, label))
        title = f"Ageing error in {(data.origin or Origin()).name}"
        lead = output.lead_of(self._average, ", averaged over the matrices")
        return Document(title, facts, self._notices(), sheets, plots, lead=lead)


def _stacked(tables: Mapping[str, Columns]) -> Columns:
    """Each matrix's table, one below another."""
    first = next(iter(tables.values()))
    labels = [label for label, table in tables.items() for _ in next(iter(table.values()))]
    columns = {name: np.concatenate([table[name] for table in tables.values()]) for name in first}
    return {"matrix": labels, **columns}
