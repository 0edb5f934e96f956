"""What the MCMC benchmarks share. The unit is an effective draw of the slowest parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, against, measure, run_r
from jaxgrowth.engine.mcmc.diagnostics import ess_of_sd, summarise

UNIT = "effective draw"
_PACKAGES = {"stan": "rstan", "jags": "rjags"}
_STANDARD_ERRORS = 4
_CONVERGED_RHAT, _CONVERGED_ESS = 1.05, 100


def ours(
    model: jg.Growth, fish: jg.GrowthData, priors: str | None, quick: bool
) -> tuple[Any, Cost]:
    """The whole call with its defaults: checks, mode, pilot, draws and summaries."""
    posterior, cost = measure(lambda: jg.sample(model, fish, priors=priors), 1, 3 if quick else 7)
    if not posterior.converged:
        raise RuntimeError(f"our posterior is {posterior.status}")
    cost.warm_seconds /= min(posterior.ess.values())
    return posterior, cost


def _variance_of_log_sd(chains: np.ndarray) -> np.ndarray:
    """By the delta method. A long tail makes it several times that for normal draws."""
    squares = (chains - chains.mean((0, 1))) ** 2
    return squares.var((0, 1)) / (4 * squares.mean((0, 1)) ** 2 * ess_of_sd(chains))


def versus(name: str, peer: str, posterior: Any, cost: Cost, job: Mapping[str, Any]) -> list[Row]:
    """Run the peer, and compare means and SDs in units of their Monte Carlo errors."""

    def compare() -> list[Row]:
        names = list(posterior.draws)
        program, _, form = peer.partition("-")
        model = f"{name}_{form}.{program}" if form else f"{name}.{program}"
        done = run_r(f"{program}.R", {**job, "model": model, "names": names}, _PACKAGES[program])
        chains = np.stack(list(posterior.draws.values()), -1), np.asarray(done["draws"])[None]
        a, b = map(summarise, chains)
        # Both errors use our SD: a chain that has not mixed understates its own.
        mean_z = (a.mean - b.mean) / (a.sd * np.sqrt(1 / a.bulk_ess + 1 / b.bulk_ess))
        sd_z = np.log(a.sd / b.sd) / np.sqrt(sum(map(_variance_of_log_sd, chains)))
        ess, rhat = b.bulk_ess.min(), b.rhat.max()
        converged = rhat < _CONVERGED_RHAT and ess >= _CONVERGED_ESS
        worst = {"mean_z": np.abs(mean_z).max(), "sd_z": np.abs(sd_z).max()}
        # The SD of a chain that has crossed its posterior only a few times is biased low.
        agrees = bool((max(worst.values()) if converged else worst["mean_z"]) < _STANDARD_ERRORS)
        theirs = Cost(
            done["compile"], done["compile"] + done["run"], done["run"] / ess, done["peak_mb"]
        )
        details = {
            "ess_a_second": 1 / cost.warm_seconds,
            "peer_ess_a_second": ess / done["run"],
            "peer_seconds_for_ess_100": 100 * done["run"] / ess,
            "peer_ess_a_cpu_second": ess / done["cpu"],
            "peer_ess": ess,
            "peer_rhat": rhat,
            "peer_divergences": done["divergences"],
            **{f"largest_{key}": z for key, z in worst.items()},
        }
        note = (
            f"{peer} has not converged (ESS {ess:.0f}, R-hat {rhat:.2f}), so its rate is rough "
            "and only the means are compared."
        )
        details = {key: float(f"{value:.4g}") for key, value in details.items()}
        return [Row(name, peer, UNIT, cost, theirs, agrees, "" if converged else note, details)]

    return against(name, peer, UNIT, compare)
