"""A simulator for studies, whose truths are draws from the posterior of a stock (Hatch 2012)."""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.assessment.data.files import read_assessment
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model import matrices, refits
from jaxgrowth.assessment.model.likelihood import observe
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.assessment.model.sampling import PRIOR_SETS, verdicts
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.priors import checked_priors
from jaxgrowth.engine.mcmc.record import Settings, thinned
from jaxgrowth.engine.mcmc.run import sample_batch
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.errors import InputError
from jaxgrowth.results.intervals import by_name

_TRUTHS, _MOST_CELLS = 1000, 2**23
_SETTINGS = Settings(rhat=1.05)
_POOLS: dict[str, "_Pool"] = {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class PosteriorStock:
    """Lognormal noise on the catch and indices by true age. A `view` then applies the matrix.

    stock, years, mortality, first_age: as for `read_assessment`. By default, the bundled example.
    matrix: a file, "lognormal:SIGMA" or a bundled name.
    priors: of the posterior that gives the truths, which ignores ageing error.
    """

    stock: str | None = None
    years: Any = None
    mortality: float | None = None
    first_age: int | None = None
    matrix: str = matrices.NONE
    priors: Any = "hatch-study"
    recent: int = 3
    _FOLDERS: ClassVar[tuple[str, ...]] = ("stock",)

    @functools.cached_property
    def data(self) -> AssessmentData:
        package = Path(__file__).resolve().parents[2]
        root = package if (package / "examples").is_dir() else package.parent
        reading = {name: getattr(self, name) for name in ("years", "mortality", "first_age")}
        return read_assessment(self.stock or root / "examples" / "weakfish", **reading)

    @property
    def ageing_error(self) -> AgeingMatrix:
        matrix = matrices.matrix_for(self.matrix, self.data.ages)[0]
        return matrix.averaged().select(self.data.ages)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        years = tuple(map(str, self.data.years))
        by_year = dict.fromkeys(("f_max", "ssb", "f_ratio", "ssb_ratio"), years)
        return {"selectivity": tuple(map(str, self.data.ages)), **by_year}

    def digest(self) -> str:
        """A fingerprint of the stock's data, whichever files they came from."""
        content = json.dumps(self.data.bare().stored(), default=np.ndarray.tolist)
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def bind(self, others: Any = ()) -> "_Drawn":
        """Scenarios with the same stock share its posterior, which is sampled once."""
        matrix = np.asarray(self.ageing_error.probabilities)
        if (key := json.dumps([self.digest(), self.priors, self.recent])) not in _POOLS:
            _POOLS[key] = self._pool()
        return _Drawn(_POOLS[key], matrix)

    def _pool(self) -> "_Pool":
        guessed, data = Assessment(recent=self.recent).bind(self.data)
        batch = jax.tree.map(lambda a: a[None], data)
        full = data.ages[refits.most_selected(guessed, batch)[0]]
        model = Assessment(recent=self.recent, full_age=full).bind(data)[0]
        parameters = model.parameters()
        problem = Problem(model, checked_priors(self.priors, parameters, PRIOR_SETS), {}, {})
        run = next(sample_batch(problem, batch, 0, _SETTINGS))
        if not run.rhat < _SETTINGS.rhat:
            raise InputError(
                f"the posterior of the stock is {run.status.label}, so it can give no truths. "
                "Look at it with `jaxgrowth assess --method mcmc`."
            )
        cells = model.prepare(data)
        draws = thinned(run.draws, min(_TRUTHS, _MOST_CELLS // cells.seen.size))
        p = by_name(parameters, draws)
        found = model.derived(p, cells)
        truth = verdicts(
            model, data, *(found[n] for n in ("numbers", "selectivity", "f_max", "ssb"))
        )
        # What lies outside an index's own ages is kept: a matrix can read it into them.
        return _Pool(data, model.expected(p, cells), model.sigma(p), truth)


class _Pool(eqx.Module):
    like: AssessmentData
    expected: Any
    """(truths, sources, ages, years)."""
    sigma: Any
    truth: Params


class _Drawn(eqx.Module):
    pool: _Pool
    matrix: Any

    def draw(self, key: Array) -> tuple[Array, Params]:
        """Each source by true age, and the truth. Methods need a `view` of it."""
        pick, noise = jax.random.split(key)
        row = jax.random.randint(pick, (), 0, len(self.pool.sigma))
        expected, sigma, truth = jax.tree.map(
            lambda a: jnp.asarray(a)[row], (self.pool.expected, self.pool.sigma, self.pool.truth)
        )
        values = expected * jnp.exp(sigma[:, None, None] * jax.random.normal(noise, expected.shape))
        return values, truth

    def view(self, values: Array, misread: Any = ()) -> AssessmentData:
        """The data with the matrix applied to the sources in `misread`."""
        like = self.pool.like
        wrong = np.isin(np.arange(len(like.sources)), matrices.chosen(misread, like))
        return observe(like, jnp.where(wrong[:, None, None], self.matrix.T @ values, values))
