"""Models added together. A name is one parameter, whichever parts read it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Layout, Parameter, Params, WorkingScale


class Sum(Model):
    """The log-likelihood is the sum of the parts'. The prepared data begin with each one's.

    A part may read its own parameters, and those of the parts before it.
    """

    integrated: tuple[Model, ...]
    """The parts that are costly, each of which is computed in its own way."""
    closed: tuple[Model, ...]
    """The parts in closed form, which have no state. They are differentiated together, twice."""

    @property
    def parts(self) -> tuple[Model, ...]:
        return *self.integrated, *self.closed

    @property
    def costly(self) -> bool:
        return any(part.costly for part in self.parts)

    def each(self, *values: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
        """Each part, with its element of each of these."""
        return zip(self.parts, *values, strict=False)

    def parameters(self) -> Mapping[str, Parameter]:
        return {name: p for part in self.parts for name, p in part.parameters().items()}

    def working_scale(self, data: Any) -> WorkingScale | None:
        scales = [part.working_scale(own) for part, own in self.each(data)]
        return WorkingScale.joined([scale for scale in scales if scale])

    def fixed(self, data: Any) -> Params:
        return {name: v for part, own in self.each(data) for name, v in part.fixed(own).items()}

    def starts(self, data: Any) -> list[Params]:
        """The first part's, each with the best of the others'."""
        first, *others = (part.starts(own) for part, own in self.each(data))
        rest = {name: value for starts in others for name, value in starts[0].items()}
        return [start | rest for start in first]

    def starts_wanted(self, data: Any) -> Array | int:
        return self.parts[0].starts_wanted(data[0])

    def priors(self, data: Any) -> Mapping[str, Any]:
        return {name: v for part, own in self.each(data) for name, v in part.priors(own).items()}

    def diagnose(self, p: Params, se: Params, data: Any, status: Array) -> Array:
        for part, own in self.each(data):
            status = part.diagnose(p, se, own, status)
        return status

    def adjustment(self, p: Params, data: Any) -> Any:
        """What is added to the parts' log-likelihood to steady a search, in closed form."""
        return 0.0

    def search_penalty(self, p: Params, data: Any) -> Any:
        return -self.adjustment(p, data)

    def initial_state(self, p: Params, data: Any) -> tuple[Any, ...]:
        return tuple(part.initial_state(p, own) for part, own in self.each(data[: self._split]))

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        found = [part.total(p, own, warm) for part, own, warm in self.each(data, state)]
        value = sum((value for value, _ in found), self._closed(p, data))
        return value, tuple(state for _, state in found)

    @property
    def _split(self) -> int:
        return len(self.integrated)

    def _closed(self, p: Params, data: Any) -> Array:
        parts = zip(self.closed, data[self._split :], strict=False)
        values = (part.total(p, own, None)[0] for part, own in parts)
        return sum(values, jnp.zeros(())) + self.adjustment(p, data)

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        each = (part.integrator()._value(p, *own) for part, *own in self.each(data, state))
        return sum(each, self._closed(p, data))

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        assert isinstance(unpack, Layout)

        def closed(x: Array) -> Array:
            return self._closed(unpack(x), data)

        value, gradient = jax.value_and_grad(closed)(x)
        information, states = None, []
        if self.integrated:
            information = -lax.cond(probe, jax.hessian(closed), lambda x: 0 * jnp.outer(x, x), x)
        for i, (part, own, warm) in enumerate(self.each(data, state)):
            # A part's cost grows with the parameters that it is differentiated in.
            later = {name for other in self.parts[i + 1 :] for name in other.parameters()}
            read = np.zeros(x.size, bool)
            for name, where in unpack.slices.items():
                read[where] = name not in later
            spread = np.eye(x.size)[:, read]

            def unpack_own(own: Array, read: Any = read) -> Params:
                return unpack(jnp.where(read, own[np.maximum(read.cumsum() - 1, 0)], x))

            found = part.integrator()._evaluate(unpack_own, x[read], own, warm, probe)
            value, gradient = value + found.value, gradient + spread @ found.gradient
            states.append(found.state)
            if information is None or found.information is None:
                information = None
            else:
                information += spread @ found.information @ spread.T
        return Evaluation(value, gradient, tuple(states), information)
