"""One posterior, for any model, and the tables of its draws."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, Params, element_names
from jaxgrowth.engine.contract.units import is_sum_of_units
from jaxgrowth.engine.mcmc import diagnostics, scoring, single_chain
from jaxgrowth.engine.mcmc import warnings as cautions
from jaxgrowth.engine.mcmc.criteria import pareto_k_limit
from jaxgrowth.engine.mcmc.priors import Flat, Sets, describe, limits
from jaxgrowth.engine.mcmc.record import Run
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.density import Density
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, square
from jaxgrowth.results.result import drawing
from jaxgrowth.results.summaries import REPORTED, Posteriors, Summaries

_MOST_EXPORTED = 2**27  # pointwise log-likelihoods, which is 1 GB
_CRITERIA = ("waic", "p_waic", "waic1", "p_waic1", "looic", "p_loo", "lppd")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Summaries):
    """Draws, summaries, diagnostics and criteria. A family of models subclasses it to add more."""

    _shown: tuple[str, ...] = ()
    """Tables that take time to compute, and are printed and put in the JSON only on request."""

    @property
    def draws(self) -> Params:
        """Each parameter's draws, shaped (chains, draws, ...)."""
        return self._by_name(self._run.draws)

    @functools.cached_property
    def derived(self) -> Params:
        """The draws of the model's further quantities."""
        if not self._usable:
            return {}
        return scoring.derived(self._problem.model, self._bound[1], self._run.draws)

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each free parameter, as text."""
        priors = self._run.priors
        return {name: describe(priors[name]) for name in self._inputs.parameters if name in priors}

    @property
    def correlation(self) -> np.ndarray:
        """Of the free parameters laid end to end."""
        draws = self._free_draws()[1]
        with np.errstate(all="ignore"):
            return np.atleast_2d(np.corrcoef(draws.reshape(-1, draws.shape[-1]).T))

    @property
    def criteria(self) -> dict[str, float]:
        """`dic`, `waic` and `looic`, with their parts and standard errors. Lower is better.

        `waic1` has the penalty of López Quintero and colleagues. `high_pareto_k` counts the units
        whose leave-one-out estimate is unreliable. A model without units has only DIC.
        """
        scores = self._scores
        found = {name: float(value) for name, value in scores.dic._asdict().items()}
        if scores.criteria and scores.units and scores.counts is not None:
            for name in _CRITERIA:
                found[name], found[f"{name}_se"] = getattr(scores.criteria, name)
            high = scores.units.pareto_k > pareto_k_limit(scores.draws)
            found["high_pareto_k"] = float(scores.counts @ high)
        return found

    def _notices(self) -> list[Notice]:
        lines = cautions.of_sampling(self._run, self._inputs.parameters, self._inputs.settings)
        asked = "criteria" in self._shown and self._usable
        return [*lines, *self._warnings, *(self._criteria_warnings() if asked else [])]

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """The draws as ArviZ holds them, and on request the log-likelihood of each observation.

        Observations are in the order of the data, and labelled by their `row`.
        """
        run, free = self._run, {name: self.draws[name] for name in self.priors}
        stats = {"loglik": run.loglik}
        if run.divergent is not None or not run.divergences:
            divergent = False if run.divergent is None else run.divergent
            stats["diverging"] = np.full(run.loglik.shape, divergent, bool)
        groups = {"posterior": free | self.derived, "sample_stats": stats}
        if not log_likelihood:
            return _as_arviz(groups)
        rows, each = self._pointwise()
        groups["log_likelihood"] = {"y": each}
        return _as_arviz(groups, dims={"y": ["row"]}, coords={"row": rows})

    def to_numpyro(self) -> Callable[[], Params]:
        """This model, data and priors as a numpyro model, with any latent values integrated out."""
        return Density(self._with_priors(self._run.priors), self._bound[1]).to_numpyro()

    # A family overrides what it needs of the next four methods, and of `_json` and `_document`.

    @classmethod
    def _expecting(cls, model: Any, priors: Any) -> Any:
        """The model with any default changed that would leave out a parameter in `priors`."""
        return model

    @classmethod
    def _prior_sets(cls) -> Sets:
        return {}

    def _review(self, priors: Any) -> Self:
        """The posterior with the family's warnings."""
        return self

    def _observations(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of the user's data: its label, its unit, and how many it stands for."""
        return np.arange(1, len(weights) + 1), np.arange(len(weights)), weights

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Any:
        fields = (*cls._restore(content), *cls._fields(content))
        return Posteriors(*fields, _one=cls) if content["batched"] else cls(*fields)

    @property
    def _run(self) -> Run:
        return self._runs[0]

    @property
    def _fix(self) -> Params:
        return self._inputs.fix

    @property
    def _usable(self) -> bool:
        return self._run.sampler != "none" and self.data is not None

    @functools.cached_property
    def _bound(self) -> tuple[Any, Any]:
        if self.data is None:
            raise InputError("A saved posterior of this model holds only draws. Sample it again.")
        if not self._usable:
            raise InputError(f"There are no draws. {self._run.status.advice}")
        return self.model.bind(self.data)

    @property
    def _problem(self) -> Problem:
        return Problem(self._bound[0], {}, self._inputs.fix, self._inputs.start)

    def _with_priors(self, names: Any) -> Problem:
        priors = {name: self._run.priors[name] for name in names if name in self._run.priors}
        if lost := [name for name, prior in priors.items() if isinstance(prior, str)]:
            raise InputError(f"The prior for {lost[0]} could not be saved. Sample again for this.")
        return self._problem._replace(priors=priors)

    @functools.cached_property
    def _scores(self) -> scoring.Scores:
        share = self._run.ess / min(self._run.loglik.size, scoring.MOST_DRAWS)
        draws = self._run.draws
        return scoring.score(self._problem, self._bound[1], draws, relative_ess=min(share, 1))

    def _criteria_warnings(self) -> Iterator[Notice]:
        found = self.criteria
        if found["p_d"] < 0.5 * found.get("p_waic", 0):
            yield Notice(
                "curved_posterior",
                f"pD is only {found['p_d']:.2f}: the posterior is curved, so its mean fits "
                "badly and DIC is too low.",
                "Prefer WAIC or LOO.",
            )
        if high := found.get("high_pareto_k"):
            yield Notice(
                "pareto_k",
                f"The Pareto k of {high:g} observations is too high for LOO and WAIC to be "
                "reliable.",
                "Look at their influence.",
            )

    def _pointwise(self) -> tuple[np.ndarray, np.ndarray]:
        """Labels, and values shaped (chains, draws, observations), each as often as it counts."""
        (model, data), draws = self._bound, self._run.draws
        if not is_sum_of_units(model):
            raise InputError("This model's likelihood is not a sum over observations.")
        if self._run.loglik.size * self._run.n > _MOST_EXPORTED:
            raise InputError(
                "The pointwise log-likelihoods would take over 1 GB. Use `criteria`, which "
                "computes WAIC and LOO in blocks."
            )
        blocks = scoring.unit_logliks(model, data, draws.reshape(-1, draws.shape[-1]))
        loglik, weights = map(np.hstack, zip(*blocks, strict=True))
        labels, units, counts = self._observations(weights)
        row = np.repeat(np.arange(len(units)), counts.round().astype(int))
        labels = labels[row]
        if len(set(labels)) < len(labels):  # ArviZ selects by label, so each must be its own
            copy = 1 + np.arange(len(row)) - np.searchsorted(row, row)
            labels = np.array([f"{label}.{i}" for label, i in zip(labels, copy, strict=True)])
        return labels, loglik[:, units[row]].reshape(*draws.shape[:2], -1)

    def _free_draws(self) -> tuple[list[str], np.ndarray]:
        names = np.array(element_names(self._inputs.parameters))
        return names[self._run.free].tolist(), self._run.draws[..., self._run.free]

    def _marginals(self) -> dict[str, np.ndarray]:
        names, draws = self._free_draws()
        return {name: draws[..., i] for i, name in enumerate(names)}

    def _prior_density(self, element: str, grid: np.ndarray) -> np.ndarray | None:
        name = element.partition("[")[0]
        prior, parameter = self._run.priors[name], self._inputs.parameters[name]
        if isinstance(prior, str | Flat) or prior.shape():
            return None
        low, high = (end.flat[0] for end in limits(prior, parameter, np))
        inside = (grid > low) & (grid < high)
        with jax.enable_x64(True):
            return inside * np.exp(
                jax.jit(type(prior).log_prob)(prior, np.where(inside, grid, np.median(grid)))
            )

    def _estimates(self) -> Columns:
        parameters, priors = self._inputs.parameters, self.priors
        table = _summary_table(element_names(parameters), self._run.summary)
        notes = [priors.get(name, "fixed") for name in parameters]
        return {**table, "prior": np.repeat(notes, [p.size for p in parameters.values()]).tolist()}

    def _criteria(self) -> Columns:
        found = self.criteria
        names = [name for name in found if not name.endswith("_se")]
        se = [found.get(f"{name}_se", np.nan) for name in names]
        return {"criterion": names, "value": [found[name] for name in names], "se": se}

    def _units(self) -> Columns:
        units = self._scores.units
        assert units is not None
        return {name: getattr(units, name) for name in ("influence", "kl", "elpd_loo", "pareto_k")}

    def _json(self) -> dict[str, Any]:
        found = {**super()._json(), "priors": self.priors}
        for name, draws in self.derived.items():
            summary = diagnostics.summarise(draws)
            fields = {key: getattr(summary, field) for key, field in REPORTED.items()}
            found.setdefault("derived", {})[name] = fields
        if "criteria" in self._shown and self._usable:
            found["criteria"] = self.criteria
        return found

    def _document(self) -> Document:
        run, free = self._run, self._free_draws()
        facts = [f"Status: {self.status}. n = {self.n}."]
        sheets = [Sheet("parameters", "Posterior, with 95% intervals", self._estimates)]
        if run.sampler == "none":
            return Document("Posterior", facts, self._notices(), sheets)
        chains, length = run.loglik.shape
        facts.append(
            f"Sampler: {run.sampler}, {chains} chain{'s' * (chains > 1)} of {length:,} draws, "
            f"acceptance {run.acceptance:.2f}, seed {self._inputs.seed}."
        )
        tables = [
            ("diagnostics", "Diagnostics", lambda: _convergence_table(*free)),
            ("chains", "Diagnostics of each chain", lambda: _chain_table(*free)),
            ("correlations", "Correlations", lambda: square(free[0], self.correlation)),
            ("draws", "Draws", lambda: _draw_table(*free)),
        ]
        if self._usable:
            tables.append(("criteria", "Criteria (lower is better)", self._criteria))
            if is_sum_of_units(self._bound[0]):
                tables.append(("units", "Each unit's influence", self._units))
            if self.derived:
                tables.append(("derived", "Derived", lambda: _table_by_name(self.derived)))
        sheets += [Sheet(*table, brief=table[0] in self._shown) for table in tables]
        each = self._marginals()
        plots = [
            Plot(
                "marginals",
                "Each parameter's posterior density, with its prior.",
                drawing("results", "marginals", {"Posterior": each}, self._prior_density),
            ),
            Plot("traces", "The chains.", drawing("results", "traces", each)),
            Plot(
                "autocorrelation",
                "Within each chain.",
                drawing("results", "autocorrelations", each),
            ),
            Plot("pairs", "The parameters in pairs.", drawing("results", "pairs", each)),
        ]
        return Document("Posterior", facts, self._notices(), sheets, plots)


def _summary_table(names: list[str], found: diagnostics.Summary) -> Columns:
    """Location, spread, interval, ESS and R-hat."""
    table = {key: getattr(found, field) for key, field in REPORTED.items()}
    return {"parameter": names, **table, "ess": table["ess"].round()}


def _table_by_name(draws: Params) -> Columns:
    """`summary` of arrays by name."""
    names = element_names({name: Parameter(shape=a.shape[2:]) for name, a in draws.items()})
    flat = np.concatenate([a.reshape(*a.shape[:2], -1) for a in draws.values()], -1)
    return _summary_table(names, diagnostics.summarise(flat))


def _convergence_table(names: list[str], draws: np.ndarray) -> Columns:
    """The diagnostics of all chains together, and the 95% HPD interval."""
    found, classic = diagnostics.summarise(draws), diagnostics.gelman_rubin(draws)
    lower, upper = diagnostics.hpd_interval(draws)
    return {
        "parameter": names,
        "rhat": found.rhat,
        "gelman_rubin": classic.point,
        "gelman_rubin_upper": classic.upper,
        "bulk_ess": found.bulk_ess.round(),
        "tail_ess": found.tail_ess.round(),
        "mcse": found.mcse,
        "hpd_lower": lower,
        "hpd_upper": upper,
    }


def _chain_table(names: list[str], draws: np.ndarray) -> Columns:
    """Geweke's, Heidelberger & Welch's and Raftery & Lewis's diagnostics."""
    tested, accuracy = single_chain.heidelberger_welch(draws), 0.005
    # The usual accuracy for the 2.5% quantile needs 3,746 draws a chain; fewer get a coarser one.
    while (needed := single_chain.raftery_lewis(draws, accuracy=accuracy)).minimum > draws.shape[1]:
        accuracy *= 2
    columns = {
        "geweke_z": single_chain.geweke(draws),
        "hw_stationary": tested.stationary,
        "hw_discard": tested.discard,
        "hw_p": tested.p_value,
        "hw_precise": tested.precise,
        "rl_accuracy": np.full(tested.discard.shape, accuracy),
        "rl_burn_in": needed.burn_in,
        "rl_total": needed.total,
        "rl_minimum": np.full(tested.discard.shape, needed.minimum),
        "rl_dependence": needed.dependence_factor,
    }
    return {
        "parameter": np.repeat(names, len(draws)).tolist(),
        "chain": np.tile(np.arange(len(draws)) + 1, len(names)),
        **{heading: values.T.ravel() for heading, values in columns.items()},
    }


def _draw_table(names: list[str], draws: np.ndarray) -> Columns:
    """One row a draw."""
    chain, draw = np.indices(draws.shape[:2]).reshape(2, -1) + 1
    columns = draws.reshape(-1, len(names)).T
    return {"chain": chain, "draw": draw, **dict(zip(names, columns, strict=True))}


def _as_arviz(groups: dict[str, Params], **labels: Any) -> Any:
    """An `InferenceData` under ArviZ 0.x and a `DataTree` under 1.x, from arrays by group.

    `labels` are ArviZ's `dims` and `coords`.
    """
    try:
        import arviz
    except ImportError:
        raise InputError("This needs ArviZ: pip install 'jaxgrowth[arviz]'.") from None
    from_dict: Any = arviz.from_dict
    old = arviz.__version__.startswith("0.")
    return from_dict(**groups, **labels) if old else from_dict(groups, **labels)
