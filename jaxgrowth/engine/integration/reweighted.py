"""A mixture whose classes have random effects, integrated by the Laplace approximation.

Class a's share is multiplied by exp(sd u_a), with u_a ~ N(0, 1). That only reweighs the classes,
so the units' shares S are tabulated once an evaluation. With the catch as one more unit, of
weight minus the total, minus the Hessian in u is H = I + sd^2 B, where B = sum w (S S' - diag S).
The gradient is a sum of complete-data scores as in `mixture`, with weights that allow for log det H
and for the move of the mode. This gives the same numbers as a `DenseModel` does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration import tabulation
from jaxgrowth.engine.integration.cells import Cell, Cells
from jaxgrowth.engine.integration.dense import Peak, settle
from jaxgrowth.engine.integration.mixture import Mixture, normalised
from jaxgrowth.engine.integration.sweeps import Varying
from jaxgrowth.engine.integration.tabulation import Source, Tabulated
from jaxgrowth.engine.integration.tiles import BLOCK, row
from jaxgrowth.engine.numerics.special import log
from jaxgrowth.engine.numerics.tridiagonal import Blocks, factorise

# The windows allow the logs of two classes' shares to move this far apart in the search for the
# mode. If they move further, the units are tabulated again from there.
_MARGIN, _MOST_ROUNDS = 6.0, 4
_MOST_CHORDS, _LAST_CHORD = 12, 2e-8  # the second is in SDs of the effects

State = tuple[Array, Array]
"""The last mode of the effects, and the inverse of H there."""


def stiffening(u: Array) -> Array:
    """At the mode, a class adds 1 - u to a matrix that is otherwise about positive. Classes that
    the data cannot tell apart can make the sum singular. Added in the determinant above 0, this
    makes it 1 / (1 + u), which has the same value and slope there."""
    strong = jnp.maximum(u, 0)
    return strong**2 / (1 + strong)


class _Mode(NamedTuple):
    value: Array
    peak: Peak
    covariance: Array
    """The inverse of H, stiffened."""
    tabulated: Tabulated
    cells: Cells
    """Reweighed to the mode."""
    caught: Array
    """The classes' shares of the catch there."""


def initial_state(classes: int) -> State:
    padded = classes + -classes % BLOCK
    return jnp.zeros(classes), jnp.zeros((padded, padded))


def value(form: Mixture | Varying, p: Params, sd: Any, start: State) -> Array:
    """The log-likelihood alone."""
    return _integrate(tabulation.at_values(form, p), sd, start, lambda _: None)[0]


def shares(
    form: Mixture | Varying, p: Params, sd: Any, start: State
) -> tuple[State, tuple[Array, Array, Array]]:
    """The state at the mode, with NaN if there is none. Then each class's mean posterior
    probability among the units, its share of the catch, and that share if no class had an effect.
    """
    at = tabulation.at_values(form, p)

    def found(mode: _Mode) -> tuple[Array, Array]:
        return mode.cells.by_class(lambda _: [1.0])[0] / mode.cells.weight.sum(), mode.caught

    total, (u, inverse), (among, caught) = _integrate(at, sd, start, found)
    return (u + 0 * total, inverse), (among, caught, normalised(at.catch)[0])


def evaluate(
    form: Mixture | Varying,
    sd_of: Callable[[Params], Any],
    unpack: Callable[[Array], Params],
    x: Array,
    start: State,
    probe: Array,
) -> Evaluation:
    """The log-likelihood and its gradient in `x`."""
    at = tabulation.with_slopes(form, unpack, x)
    sd, sd_slope = jax.value_and_grad(lambda x: jnp.asarray(sd_of(unpack(x)), float))(x)

    def slopes(mode: _Mode) -> tuple[Array, Array]:
        none = jnp.zeros((x.size, x.size))
        information = lax.cond(probe, lambda: _information(at, mode, sd, sd_slope), lambda: none)
        return _gradient(at, mode, sd, sd_slope), information

    total, state, (gradient, information) = _integrate(at, sd, start, slopes)
    return Evaluation(total, gradient, state, information)


def _integrate(
    at: Source, sd: Any, start: State, also: Callable[..., Any]
) -> tuple[Array, State, Any]:
    """The log-likelihood, the next state, and what `also` makes of the `_Mode`."""

    @jax.jit  # so that it is traced once
    def attempt(rounds: Array, u: Array) -> Any:
        mode = _mode(at, sd, u, start[1])
        peak = mode.peak
        far = peak.found & (jnp.ptp(sd * (peak.u - u)) > _MARGIN)
        kept = peak.factor.inverse[0], peak.found & ~far, mode.value, also(mode)
        return rounds + 1, peak.u, far, *kept

    first = (
        jnp.zeros((), int),
        jnp.pad(jnp.nan_to_num(start[0]), (0, len(at.catch) - len(start[0]))),
    )
    rest = jax.tree.map(lambda a: jnp.ones(a.shape, a.dtype), attempt.eval_shape(*first)[2:])
    _, u, _, inverse, found, total, more = lax.while_loop(
        lambda now: now[2] & (now[0] < _MOST_ROUNDS), lambda now: attempt(*now[:2]), (*first, *rest)
    )
    state = jnp.where(found, u[: len(start[0])], start[0]), jnp.where(found, inverse, start[1])
    return jnp.where(found, total, jnp.nan), state, more


def _by_chords(slope_at: Callable[[Array], Array], start: Array, inverse: Array) -> Array:
    """Newton's steps with an old inverse of H, for as long as they shrink quickly. One costs a
    fifth of a true step, and after a small move of the parameters they reach the mode."""

    def advance(now: Any) -> Any:
        u, step, last, tries = now
        slope = slope_at(u + step)
        new = (inverse * slope[:, None]).sum(0)
        decrement = (new * slope).sum()
        shrinks = decrement < 0.25 * last
        goes_on = shrinks & (decrement > _LAST_CHORD**2)
        tries = jnp.where(goes_on, tries + 1, _MOST_CHORDS)
        return jnp.where(shrinks, u + step, u), new, decrement, tries

    first = start, jnp.zeros_like(start), jnp.asarray(jnp.inf, float), jnp.asarray(0)
    return lax.while_loop(lambda now: now[3] < _MOST_CHORDS, advance, first)[0]


def _mode(source: Source, sd: Any, start: Array, inverse: Array) -> _Mode:
    tabulated, catch = source.tabulate(sd * start, _MARGIN), source.catch
    cells, units = tabulated.cells, tabulated.cells.weight.sum()

    def at(u: Array) -> tuple[Array, Cells, Array]:
        moved, sums = cells.reweighed(jnp.exp(sd * (u - start)))
        caught, log_caught = normalised(catch + sd * u)
        return (cells.weight * log(sums)).sum() - units * log_caught - 0.5 * u @ u, moved, caught

    def slope_at(u: Array) -> Array:
        _, moved, caught = at(u)
        return sd * (moved.by_class(lambda _: [1.0])[0] - units * caught) - u

    def derivatives(u: Array) -> tuple[Array, Array, Blocks]:
        joint, moved, caught = at(u)
        products = moved.products()
        excess = products.sum(1) - units * caught
        slope = sd * excess - u
        # The last term is zero at the mode. Far from it, it keeps the steps short.
        diagonal = 1 - sd**2 * excess + jnp.maximum(sd * slope, 0)
        bend = (sd**2 * (products - units * jnp.outer(caught, caught)) + jnp.diag(diagonal))[None]
        return joint, slope, Blocks(bend, jnp.zeros_like(bend))

    peak = settle(derivatives, _by_chords(slope_at, start, inverse))
    raised = peak.bend.diagonal + jnp.diag(stiffening(sd * peak.u))[None]
    factor = factorise(peak.bend._replace(diagonal=raised))
    joint, moved, caught = at(peak.u)
    total = tabulated.value + source.form.constant + joint - 0.5 * factor.log_determinant
    return _Mode(total, peak, factor.inverse[0], tabulated, moved, caught)


def _gradient(at: Source, mode: _Mode, sd: Array, sd_slope: Array) -> Array:
    """With C the covariance, trace(C B) moves with a unit's joint in class a by w S_a times the
    distance of q_a = (2 C S - diag C)_a from its mean over S."""
    cells, caught, covariance, u = mode.cells, mode.caught, mode.covariance, mode.peak.u
    units, variance, strong = cells.weight.sum(), covariance.diagonal(), sd * u
    twice = cells.times(2 * covariance)

    def q(cell: Cell) -> Array:
        return cell.of(twice) - cell.of_classes(variance)

    mean = cells.means(q)
    of_catch = 2 * covariance @ caught - variance
    of_catch -= of_catch @ caught
    count, moves = cells.by_class(lambda cell: [1.0, q(cell) - cell.of_units(mean)])
    stiffer = variance * jax.jvp(stiffening, (strong,), (jnp.ones_like(u),))[1]
    # How log det H follows the gradient in u, through the mode.
    push = mode.peak.factor.inverse[0] @ (
        sd**3 * (moves - units * caught * of_catch) + sd * stiffer
    )
    level = 1 + 0.5 * (sd**2 * mean + sd * cells.means(lambda cell: cell.of_classes(push)))

    def weights(cell: Cell) -> Array:
        return cell.of_units(level) - 0.5 * sd * (cell.of_classes(push) + sd * q(cell))

    catch = -units * caught * (1 - 0.5 * (sd**2 * of_catch + sd * (push - push @ caught)))
    gradient = mode.tabulated.gradient(cells, weights) + (at.catch_slope * catch[None, :]).sum(1)
    trace = 0.5 * ((cells.weight * mean).sum() - count @ variance)
    trace -= units * (caught @ covariance @ caught - caught @ variance)
    (by_class,) = cells.by_class(lambda cell: [weights(cell)])
    in_sd = (by_class + catch - 0.5 * stiffer) @ u - sd * trace
    return gradient + sd_slope * (in_sd - 0.5 * push @ (count - units * caught))


def _information(at: Source, mode: _Mode, sd: Array, sd_slope: Array) -> Array:
    """The outer product of the units' scores, less what the effects can explain of it."""
    cells, u = mode.cells, mode.peak.u
    in_sd = cells.means(lambda cell: cell.of_classes(u)) - u @ mode.caught
    scores = mode.tabulated.scores(cells) + sd_slope[None, :, None] * in_sd[:, None, :]
    scores -= (at.catch_slope @ mode.caught)[None, :, None]
    cross = cells.by_class(lambda cell: list(row(scores, cell.tile)[:, None, :]))
    cross -= cross.sum(1, keepdims=True) * mode.caught[None, :]
    squares = jnp.einsum("tpn,tn,tqn->pq", scores, cells.weight, scores)
    return squares - sd**2 * cross @ mode.covariance @ cross.T
