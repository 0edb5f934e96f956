"""Our search against optax's L-BFGS, and our HMC against BlackJAX's NUTS, at 4 to 1,000 parameters.

The model is a growth curve with its own linf in each of many lakes. Both searches start from the
same values, on the same scale and with the same compiler options, and end with standard errors.
Both samplers start from the same mode and metric.
"""

import functools
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, measure, timed
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import solve, space_of, starting_points
from jaxgrowth.results.calls import accepted

_NAME = "optimisers"
_SIZES = (4, 30, 100, 300, 1000)
_SAMPLED_SIZES = (4, 30, 100, 1000)
_TOLERANCES = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
_EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
_MOST_STEPS = 5000


class Lakes(jg.UnitModel):
    lakes: int = eqx.field(static=True)

    def parameters(self) -> dict[str, jg.Parameter]:
        linf, positive = jg.Parameter(lower=0.0, shape=(self.lakes,)), jg.Parameter(lower=0.0)
        return {"linf": linf, "k": positive, "age_shift": positive, "sigma": positive}

    def starts(self, data: Any) -> list[dict[str, Any]]:
        linf = jnp.full(self.lakes, 1.3 * jnp.exp(data["log_length"].mean()))
        return [{"linf": linf, "k": 0.3, "age_shift": 0.5, "sigma": 0.2}]

    def priors(self, data: Any) -> dict[str, Any]:
        from numpyro.distributions import LogNormal

        return {"linf": LogNormal(6, 1), **dict.fromkeys(("k", "age_shift", "sigma"), LogNormal())}

    def terms(self, p: Any, data: Any) -> Any:
        shape = jnp.log(-jnp.expm1(-p["k"] * (jnp.arange(16) + p["age_shift"])))
        return jnp.log(p["linf"]), shape, p["sigma"]

    def loglik(self, terms: Any, fish: Any) -> Array:
        mean = terms[0][fish["lake"]] + terms[1][fish["age"]]
        return jax.scipy.stats.norm.logpdf(fish["log_length"], mean, terms[2])


def lakes(size: int) -> tuple[Lakes, dict[str, np.ndarray]]:
    """A model of `size` parameters, with 200 fish and 5 more for each lake."""
    rng, count = np.random.default_rng(size), size - 3
    lake = np.arange(200 + 5 * count) % count
    age = rng.integers(1, 16, len(lake))
    mean = rng.normal(np.log(500), 0.1, count)[lake] + np.log(-np.expm1(-0.2 * (age + 1)))
    return Lakes(count), {"lake": lake, "age": age, "log_length": rng.normal(mean, 0.1)}


def bundled(name: str) -> tuple[Any, Any]:
    """The default model of an example, bound to its data."""
    if name == "growth":
        model, data = accepted(jg.Growth(), jg.read_growth(_EXAMPLES / "otoliths.csv"))
    else:
        model, data = accepted(jg.Assessment(), jg.read_assessment(_EXAMPLES / "weakfish"))
    return model.bind(data)


def run(quick: bool) -> list[Row]:
    compiled(_ours)(*lakes(5), quick=True)  # so that the first row does not pay for JAX's start
    last = -1 if quick else None
    rows = [searches(name, *bundled(name)) for name in ("growth", "assessment")]
    rows += [searches("lakes", *lakes(size)) for size in _SIZES[:last]]
    return rows + [samplers(size) for size in _SAMPLED_SIZES[:last]]


def searches(name: str, model: Any, data: Any) -> Row:
    """The peer gets the loosest tolerance at which it reaches our answer."""
    search, peer = compiled(_ours), compiled(_optax)
    (x, se, used), ours = measure(lambda: jax.device_get(search(model, data)), 1, 3)
    compiling = timed(lambda: peer(model, data, 1.0, idle=True))[1]

    def climb(tolerance: float) -> Any:
        return jax.device_get(peer(model, data, tolerance))

    for tolerance in _TOLERANCES:
        (peer_x, peer_se, steps), theirs = measure(functools.partial(climb, tolerance), 1, 3)
        if agrees := np.allclose(peer_se, se, rtol=0.01) and (abs(x - peer_x) < 0.01 * se).all():
            break
    theirs.compile_seconds, theirs.first_seconds = compiling, compiling + theirs.warm_seconds
    details = {"model": name, "gradients": int(used), "peer_steps": int(steps)}
    return _row("optax", "fit", len(x), ours, theirs, bool(agrees), details)


def _ours(model: Any, data: Any) -> tuple[Array, Array, Array]:
    found = solve(model, data)
    return found.x, (found.root**2).sum(1) ** 0.5, found.evaluations


def _optax(model: Any, data: Any, tolerance: Array) -> tuple[Array, Array, Array]:
    data, solver = model.prepare(data), optax.lbfgs(memory_size=20)
    space = space_of(model, data)
    x = starting_points(model, data, space, None)[0]
    warm = model.initial_state(space.unpack(x), data)

    def loss(x: Array) -> Array:
        return -model.total(space.unpack(x), data, warm)[0]

    def step(now: Any) -> Any:
        x, state = now
        value, slope = optax.value_and_grad_from_state(loss)(x, state=state)
        move, state = solver.update(slope, state, x, value=value, grad=slope, value_fn=loss)
        return x + move, state

    def unfinished(now: Any) -> Array:
        steps, slope = (optax.tree.get(now[1], name) for name in ("count", "grad"))
        return (steps == 0) | ((steps < _MOST_STEPS) & (jnp.linalg.norm(slope) > tolerance))

    x, state = lax.while_loop(unfinished, step, (x, solver.init(x)))
    hessian = lax.map(jax.linearize(jax.grad(loss), x)[1], jnp.eye(len(x)))
    return x, jnp.linalg.inv(hessian).diagonal() ** 0.5, optax.tree.get(state, "count")


def samplers(size: int) -> Row:
    model, data = lakes(size)
    short: dict[str, Any] = {"chains": 2, "draws": 400, "most_draws": 400, "warmup": 150}
    # What the two share, the search for the mode, is compiled before either is timed.
    jg.sample(model, data, sampler="independence", chains=2, draws=10, most_draws=10)

    def cost(sampler: str) -> tuple[Any, Cost]:
        found, spent = measure(lambda: jg.sample(model, data, sampler=sampler, **short), 1, 1)
        spent.warm_seconds /= min(np.min(ess) for ess in found.ess.values())
        return found, spent

    (hmc, ours), (nuts, theirs) = cost("hmc"), cost("nuts")
    gaps = [
        (hmc.mean[n] - nuts.mean[n]) / hmc.sd[n] / (1 / hmc.ess[n] + 1 / nuts.ess[n]) ** 0.5
        for n in hmc.mean
    ]
    worst = max(float(np.abs(gap).max()) for gap in gaps)
    details = {"largest_mean_z": round(worst, 1)}
    return _row("blackjax", "effective draw", size, ours, theirs, worst < 4.5, details)


def _row(
    peer: str, unit: str, size: int, ours: Cost, theirs: Cost, agrees: bool, details: dict[str, Any]
) -> Row:
    first = round(theirs.first_seconds / ours.first_seconds, 2)
    details = {"parameters": size, "ratio_with_compiling": first, **details}
    return Row(_NAME, peer, unit, ours, theirs, agrees, details=details)
