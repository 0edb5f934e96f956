"""Back ends: ways to compute the likelihood that a model defines, which its `integrator` names.

The model says what each unit's density is and what is to be integrated. A back end holds the
numerical method, so no model overrides the engine's own methods.
"""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.integration import every_class, mixture, varying
from jaxgrowth.engine.integration.sweeps import Varying
from jaxgrowth.engine.runtime import devices


class Backend(UnitModel):
    """The plain sum over the units of `model`, which subclasses improve on or integrate."""

    model: Any

    def parameters(self) -> Mapping[str, Parameter]:
        return self.model.parameters()

    def starts(self, data: Any) -> list[Params]:
        return self.model.starts(data)

    def units(self, data: Any) -> tuple[Any, Array]:
        return self.model.units(data)

    def terms(self, p: Params, data: Any) -> Any:
        return self.model.terms(p, data)

    def loglik(self, terms: Any, unit: Any) -> Array:
        return self.model.loglik(terms, unit)

    @property
    def cheap_scores(self) -> bool:
        return self.model.cheap_scores


class Supplied(Backend):
    """For a model that has written its gradient out."""

    evaluate: Callable[..., Evaluation] = eqx.field(static=True)
    """Of the model, a function from `x` to its parameters, `x`, the data, the state and `probe`."""

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        return self.model.total(p, data, state)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        return self.evaluate(self.model, unpack, x, data, state, probe)


class Windowed(Backend):
    """A sum over latent classes with an exact Hessian, which on a CPU skips the unlikely classes.

    The model's `mixture(data)` gives its likelihood as a `Mixture` or a `Varying` one, or None
    if it has neither form.
    """

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        form = self.model.mixture(data)
        if form is None:
            return super()._evaluate(unpack, x, data, state, probe)
        if isinstance(form, Varying):
            return varying.evaluate(form, unpack, x)
        sums = every_class if devices.abreast() else mixture
        return sums.evaluate(form, unpack, x)

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        form = self.model.mixture(data)
        if form is None or devices.abreast():
            return super()._value(p, data, state)
        return varying.value(form, p) if isinstance(form, Varying) else mixture.value(form, p)


def constant(tree: Any) -> Any:
    """The same pytree, through whose arrays no derivative passes."""
    return jax.tree.map(lambda a: lax.stop_gradient(a) if eqx.is_array(a) else a, tree)
