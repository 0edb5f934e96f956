"""The posteriors of a batch of data sets."""

import collections
import dataclasses
from typing import Any, ClassVar

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.engine.contract.protocols import bare
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.notices import Notice, counted
from jaxgrowth.results.output.document import Columns, Document, Sheet
from jaxgrowth.results.summaries import REPORTED, Summaries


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
