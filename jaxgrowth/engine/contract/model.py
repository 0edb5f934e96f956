"""The model contract. `UnitModel` and `LatentModel` fill in the likelihood half of it."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
from jax import Array

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale


class Evaluation(NamedTuple):
    """A log density at one point."""

    value: Array
    gradient: Array
    state: Any
    """Whatever warms the next evaluation, such as the modes of latent variables."""
    information: Array | None = None
    """A cheap positive stand-in for minus the Hessian, where the model has one."""
    exact: bool = False
    """Whether `information` is minus the Hessian itself at every call, for Newton's method."""


class Model(eqx.Module):
    """A statistical model as pure functions. Static fields choose its structure.

    `bind` and `checks` run on the host. Every other method is traceable, raises nothing, and takes
    the data as `prepare` returned them, except `simulate`, which works on them as users hold them.
    Methods with a leading underscore are the engine's own, and no model overrides them.
    """

    bound_sharpness: ClassVar[int] = 1
    """For MCMC, how long a parameter with a finite range stays on the log scale: see `Range`."""

    @abc.abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's range and shape, in the order to report them."""

    @abc.abstractmethod
    def starts(self, data: Any) -> list[Params]:
        """Starting values, best first. The engine adds perturbed copies for its rescue path."""

    @abc.abstractmethod
    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        """The log-likelihood, differentiable in `p`, and the state for the next evaluation."""

    @abc.abstractmethod
    def observations(self, data: Any) -> Array:
        """The sample size, for AICc and BIC."""

    def bind(self, data: Any, *, batched: bool = False) -> tuple["Model", Any]:
        """Check the data and settle whatever depends on them: defaults, sizes, padding.

        A batch has a leading replicate axis on every array. One bad replicate must not sink the
        rest, so it is left for `diagnose` to flag.
        """
        return self, data

    def prepare(self, data: Any) -> Any:
        """Work that is done once a fit, such as reducing data to sufficient statistics."""
        return data

    def working_scale(self, data: Any) -> WorkingScale | None:
        """Better-conditioned parameters to search on."""
        return None

    def fixed(self, data: Any) -> Params:
        """Parameters that the model itself fixes."""
        return {}

    def starts_wanted(self, data: Any) -> Array | int:
        """How many starts to try even if the first converges; more where optima compete."""
        return 1

    def priors(self, data: Any) -> Mapping[str, Any]:
        """Default priors for MCMC: numpyro distributions on the natural scale, by name."""
        return {}

    def derived(self, p: Params, data: Any) -> Params:
        """Further quantities to report, each with a standard error."""
        return {}

    def closed_form_se(self, data: Any) -> Params:
        """The standard errors of any `derived` quantities that the data give directly."""
        return {}

    @property
    def has_small_sample(self) -> bool:
        """Whether `small_sample` can give anything."""
        return False

    def small_sample(self, estimate: Params, se: Params, data: Any, level: float) -> Params:
        """Pairs of limits, by name, to report where Wald's would be too narrow. It runs on the
        host, for one fit or a batch, and `data` are as `bind` returned them."""
        return {}

    def unit_logliks(self, p: Params, data: Any) -> tuple[Array, Array]:
        """Each unit's log-likelihood and its weight. With these, standard errors can be robust."""
        raise NotImplementedError(f"{type(self).__name__} has no units")

    def free_of_effects(self) -> Sequence[str]:
        """Where shared random effects tie the units together, the parameters of any part of the
        likelihood that has none. They are scalars that are searched as themselves."""
        return ()

    def diagnose(self, p: Params, se: Params, data: Any, status: Array) -> Array:
        """Replace the optimiser's status by a more telling one, where the model knows better."""
        return status

    def checks(self, fit: Any) -> Sequence[Check]:
        """Tests of the model's assumptions, given one converged `Fit` of it."""
        return ()

    def simulate(self, p: Params, like: Any, key: Array) -> Any:
        """New data with the design of `like`."""
        raise NotImplementedError(f"{type(self).__name__} has no simulator")

    def initial_state(self, p: Params, data: Any) -> Any:
        """The `state` for a first call of `total`."""
        return None

    def search_penalty(self, p: Params, data: Any) -> Any:
        """What `total` takes from the log-likelihood to steady a search."""
        return 0.0

    @property
    def costly(self) -> bool:
        """Whether even a small fit takes longer to run than to compile with every optimisation."""
        return False

    def integrator(self) -> "Model":
        """The model whose likelihood the engine computes: this one, or one of the engine's back
        ends around it, which integrates the effects that this one declares."""
        return self

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        """`total` where neither its gradient nor its state is wanted."""
        return self.total(p, data, state)[0]

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        """The log-likelihood and its gradient in `x`. `information` is read only if `probe`."""
        (value, state), gradient = jax.value_and_grad(
            lambda x: self.total(unpack(x), data, state), has_aux=True
        )(x)
        return Evaluation(value, gradient, state)

    def _delta_method(
        self, unpack: Callable[[Array], Params], x: Array, root: Array, data: Any, state: Any
    ) -> tuple[Params, Params]:
        """The derived quantities and their standard errors; `root @ root.T` is the covariance."""
        values, push = jax.linearize(lambda x: self.derived(unpack(x), data), x)
        moves = jax.vmap(push)(root.T)
        errors = jax.tree.map(lambda move: (move**2).sum(0) ** 0.5, moves)
        return values, errors | self.closed_form_se(data)
