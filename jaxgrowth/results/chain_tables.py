"""Tables of draws shaped (chains, draws, parameters), given the parameters' names."""

import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, Params, element_names
from jaxgrowth.engine.mcmc import diagnostics, single_chain
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.summaries import REPORTED


def summary(names: list[str], found: diagnostics.Summary) -> Columns:
    """Location, spread, interval, ESS and R-hat."""
    table = {key: getattr(found, field) for key, field in REPORTED.items()}
    return {"parameter": names, **table, "ess": table["ess"].round()}


def of_named(draws: Params) -> Columns:
    """`summary` of arrays by name."""
    names = element_names({name: Parameter(shape=a.shape[2:]) for name, a in draws.items()})
    flat = np.concatenate([a.reshape(*a.shape[:2], -1) for a in draws.values()], -1)
    return summary(names, diagnostics.summarise(flat))


def convergence(names: list[str], draws: np.ndarray) -> Columns:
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


def each_chain(names: list[str], draws: np.ndarray) -> Columns:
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


def long(names: list[str], draws: np.ndarray) -> Columns:
    """One row a draw."""
    chain, draw = np.indices(draws.shape[:2]).reshape(2, -1) + 1
    columns = draws.reshape(-1, len(names)).T
    return {"chain": chain, "draw": draw, **dict(zip(names, columns, strict=True))}
