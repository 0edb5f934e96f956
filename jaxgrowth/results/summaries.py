"""The summaries by name, JSON and saving of posteriors, and the posteriors of a batch."""

import collections
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.parameters import Parameter, Params, element_names
from jaxgrowth.engine.contract.protocols import bare
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc import diagnostics
from jaxgrowth.engine.mcmc.priors import checked_priors, describe
from jaxgrowth.engine.mcmc.record import Run, Settings
from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, counted
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.intervals import by_name, normal_quantile
from jaxgrowth.results.output.document import Columns, Document, Sheet
from jaxgrowth.results.result import Estimated, Result
from jaxgrowth.results.result import describe as describe_model

REPORTED = {
    "mean": "mean",
    "median": "median",
    "sd": "sd",
    "lower": "lower",
    "upper": "upper",
    "ess": "bulk_ess",
    "rhat": "rhat",
}
"""Fields of `diagnostics.Summary`, by the names that users see."""

_SWAPPED = Notice(
    "swapped_priors",
    "This posterior was made by jaxgrowth 0.1.0, which could swap a prior's arguments when its "
    "cache was warm.",
    "Sample it again.",
)


class Inputs(NamedTuple):
    """What `sample` was asked for, once checked."""

    parameters: dict[str, Parameter]
    fix: Params
    start: Params
    given: tuple[str, ...]
    """The parameters whose priors are not the model's defaults."""
    settings: Settings
    seed: int


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Summaries(Estimated, Result):
    """Mappings are by parameter name, fixed ones included. A batch adds a leading axis."""

    model: Any
    data: Any
    _runs: tuple[Run, ...]
    _inputs: Inputs
    _warnings: tuple[Notice, ...] = ()

    _kind: ClassVar[str] = "posterior"
    _batched: ClassVar[bool] = False

    @property
    def status(self) -> Any:
        """`converged`, or the name of what went wrong."""
        return self._each(lambda run: run.status.label)

    @property
    def converged(self) -> Any:
        return self._each(lambda run: run.status == Status.CONVERGED)

    @property
    def ok(self) -> bool:
        return bool(np.all(self.converged))

    @property
    def n(self) -> Any:
        return self._each(lambda run: int(run.n) if run.n % 1 == 0 else run.n)

    @property
    def sampler(self) -> Any:
        """`independence`, `hmc` or `nuts`."""
        return self._each(lambda run: run.sampler)

    @property
    def mean(self) -> Params:
        return self._field("mean")

    @property
    def median(self) -> Params:
        return self._field("median")

    @property
    def sd(self) -> Params:
        return self._field("sd")

    @property
    def ess(self) -> Params:
        """The bulk effective sample size; NaN if fixed."""
        return self._field("bulk_ess")

    @property
    def rhat(self) -> Params:
        """Rank-normalised split R-hat; NaN if fixed."""
        return self._field("rhat")

    def interval(self, level: float = 0.95, *, hpd: bool = False) -> dict[str, tuple[Any, Any]]:
        """Equal-tailed credible intervals, or the shortest ones."""
        normal_quantile(level)
        rule = diagnostics.hpd_interval if hpd else diagnostics.equal_tailed_interval
        ends = np.moveaxis(self._each(lambda run: np.stack(rule(run.draws, level))), -2, 0)
        lower, upper = map(self._by_name, ends)
        return {name: (lower[name], upper[name]) for name in lower}

    def _content(self) -> dict[str, Any]:
        runs = [
            run._asdict()
            | {"priors": {name: describe(prior, 17) for name, prior in run.priors.items()}}
            for run in self._runs
        ]
        inputs = self._inputs._asdict() | {
            "parameters": {name: vars(p) for name, p in self._inputs.parameters.items()},
            "settings": vars(self._inputs.settings),
        }
        content = {"runs": runs, "inputs": inputs, "warnings": self._warnings}
        content |= self._store(self.model, self.data)
        return content | {"batched": self._batched}

    @staticmethod
    def _fields(content: Mapping[str, Any]) -> tuple[tuple[Run, ...], Inputs, tuple[Notice, ...]]:
        """The saved fields that follow the model and the data."""
        saved = with_tuples(content["inputs"])
        parameters = {n: Parameter(**with_tuples(p)) for n, p in saved["parameters"].items()}
        saved |= {"parameters": parameters, "settings": Settings(**saved["settings"])}
        runs = []
        for run in content["runs"]:
            rebuilt = {
                "status": Status(run["status"]),
                "summary": diagnostics.Summary(*run["summary"]),
                "priors": {n: _prior(n, text, parameters) for n, text in run["priors"].items()},
            }
            runs.append(Run(**(run | rebuilt)))
        old = "divergent" not in content["runs"][0]
        return tuple(runs), Inputs(**saved), (*content["warnings"], *[_SWAPPED] * old)

    def _each(self, value: Callable[[Run], Any]) -> Any:
        return (
            np.array([value(run) for run in self._runs]) if self._batched else value(self._runs[0])
        )

    def _field(self, field: str) -> Params:
        return self._by_name(self._each(lambda run: getattr(run.summary, field)))

    def _by_name(self, flat: np.ndarray) -> Params:
        return by_name(self._inputs.parameters, flat)

    def _json(self) -> dict[str, Any]:
        fields = {key: self._field(field) for key, field in REPORTED.items()}
        return {
            "status": self.status,
            "n": self.n,
            "parameters": {
                name: {key: values[name] for key, values in fields.items()}
                for name in self._inputs.parameters
            },
            "fixed": [name for name in self._inputs.parameters if name not in self._runs[0].priors],
            "sampler": self.sampler,
            "chains": self._inputs.settings.chains,
            "draws": self._each(lambda run: run.draws.shape[1]),
            "divergences": self._each(lambda run: run.divergences),
            "seed": self._inputs.seed,
            "warnings": self.warnings,
            "model": describe_model(self.model),
            "version": __version__,
        }


def _prior(name: str, text: str, parameters: Mapping[str, Parameter]) -> Any:
    """A saved prior. One whose text does not make a distribution comes back as that text."""
    try:
        return checked_priors({name: text}, parameters)[name]
    except InputError:
        return text


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posteriors(Summaries):
    """Summaries with a leading replicate axis. `posteriors[i]` is one posterior, with its draws."""

    _one: Any = dataclasses.field(kw_only=True)
    """The class of one posterior."""
    _batched: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, index: int) -> Any:
        run, data = self._runs[index], bare(unbatch(self.data)[0])
        return self._one(self.model, jax.tree.map(lambda a: a[index], data), (run,), self._inputs)

    def _notices(self) -> list[Notice]:
        failures = collections.Counter(run.status for run in self._runs)
        return [
            counted(status.notice, count, f"{len(self)} posteriors")
            for status, count in failures.items()
            if status != Status.CONVERGED
        ]

    def _replicates(self) -> Columns:
        names = element_names(self._inputs.parameters)
        table = {"replicate": np.arange(len(self)), "status": self.status, "sampler": self.sampler}
        for key, field in REPORTED.items():
            values = np.array([getattr(run.summary, field) for run in self._runs])
            table |= {f"{name}_{key}": column for name, column in zip(names, values.T, strict=True)}
        return table

    def _spread(self) -> Columns:
        good = np.array([(run.summary.mean, run.summary.sd) for run in self._runs])[self.converged]
        good = good if len(good) > 1 else np.full((2, *good.shape[1:]), np.nan)
        return {
            "parameter": element_names(self._inputs.parameters),
            "mean of means": good[:, 0].mean(0),
            "sd of means": good[:, 0].std(0, ddof=1),
            "mean sd": good[:, 1].mean(0),
        }

    def _document(self) -> Document:
        sheets = [
            Sheet("replicates", "Every posterior", self._replicates, brief=False),
            Sheet("spread", "Over the converged posteriors", self._spread),
        ]
        outcome = f"{self.converged.sum()} of {len(self)} posteriors converged."
        return Document("Posteriors", [outcome], self._notices(), sheets)
