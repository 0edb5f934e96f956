"""Where replicates come from: a simulator, or any model at stated or random parameters.

`engine/contract/protocols.py` declares what a simulator may provide.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Params, checked_values
from jaxgrowth.engine.contract.protocols import HasFormulas, ReadsFolders, bare, resolved
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.search.solve import simulate_one, space_of
from jaxgrowth.errors import InputError, as_bytes
from jaxgrowth.results.family import family_of_class
from jaxgrowth.results.simulation import require_keyed
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Options, blame, canonical
from jaxgrowth.tables import read_table

_MODEL_KEYS = ("truth", "like", "n")
_MEMORY_PER_DATA_BYTE = 20


def key_data(seed: int, content: Any, replicates: np.ndarray) -> np.ndarray:
    """A random key for each replicate number, from the seed and a scenario's content alone."""
    digest = hashlib.sha256(f"{seed} {canonical(content)}".encode()).digest()
    keys = np.frombuffer(digest[:8], "<u8") + replicates.astype(np.uint64)
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=-1).astype(np.uint32)


def draw(simulator: Any, key: Array) -> tuple[Any, Params]:
    """One replicate and its truth, from a row of `key_data`."""
    data, truth = simulator.draw(jax.random.wrap_key_data(key, impl="threefry2x32"))
    return data, {name: jax.numpy.asarray(value, float) for name, value in truth.items()}


def view(shared: tuple[Any, Options], data: Any) -> Any:
    """One replicate as a method sees it."""
    simulator, options = shared
    return simulator.view(data, **options)


def build_simulator(scenario: Options, folder: str, trusted: bool = True) -> Any:
    """A scenario's simulator. Unless `trusted`, one that needs the user's own code is refused."""
    options = catalogue.with_paths(scenario, folder)
    if "model" not in options:
        raise InputError('the simulator needs a model, such as model = "population".')
    name = options.pop("model")
    kind = catalogue.model(name, folder, simulators=True, trusted=trusted)
    for option in kind._FOLDERS if isinstance(kind, ReadsFolders) else ():
        if isinstance(options.get(option), str):
            options[option] = str(Path(folder, scenario[option]))
    family = family_of_class(kind)
    if family.model is not kind and not (isinstance(kind, type) and issubclass(kind, Model)):
        return catalogue.build(kind, options)
    truth, like, n = (options.pop(key, None) for key in _MODEL_KEYS)
    model = catalogue.build(kind, options, _MODEL_KEYS)
    if not isinstance(truth, dict) or not isinstance(like, str | dict):
        raise InputError(
            "a model simulates from `truth`, a table of its parameters, and `like`, the data "
            "whose design it copies. Give both."
        )
    with blame("like"):
        design = _design(like, family.read, folder, trusted)
        design = model._with_columns(design) if isinstance(model, HasFormulas) else design
        design = bare(design)
    return ModelSimulator(model, truth, design if n is None else _recycled(design, n))


def _design(like: str | Options, read: Any, folder: str, trusted: bool) -> Any:
    if isinstance(like, str) and like.rpartition(":")[2].isidentifier() and ":" in like:
        return catalogue.own(like, folder, trusted)()
    source = Path(folder, like) if isinstance(like, str) else like
    if read:
        return read(source)
    table = read_table(source)
    return {name: table.numbers(name) for name in table.columns}


def _recycled(design: Any, n: Any) -> Any:
    """The rows of a design, repeated in order until there are `n`."""
    if type(n) is not int or n < 1:
        raise InputError(f"n must be a whole number, at least 1, not {n!r}.")
    rows = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(design)}
    if len(rows) != 1 or rows == {()}:
        raise InputError("n needs a design with one row a unit. Leave it out.")
    check_size(n * sum(np.asarray(leaf)[0].nbytes for leaf in jax.tree.leaves(design)))
    return jax.tree.map(lambda a: np.asarray(a)[np.arange(n) % len(a)], design)


class ModelSimulator:
    """A model's own simulator. A true value given as text is a prior, drawn in each replicate."""

    def __init__(self, model: Any, truth: Mapping[str, Any], like: Any) -> None:
        self.model = resolved(model, like)
        self.priors = {name: text for name, text in truth.items() if isinstance(text, str)}
        bound = self.model.bind(like)[0]
        parameters, priors = bound.parameters(), {}
        if self.priors:
            from jaxgrowth.engine.mcmc.priors import bounds, checked_priors  # slow to import

            priors = checked_priors(self.priors, parameters)
            for name, prior in priors.items():
                (low, high), p = bounds(prior), parameters[name]
                if self.priors[name].strip() == "flat" or low < p.lower or high > p.upper:
                    raise InputError(
                        f"truth: {name} = {self.priors[name]!r} must be a proper prior that "
                        f"stays between {p.lower:g} and {p.upper:g}."
                    )
        stated = {name: value for name, value in truth.items() if name not in priors}
        rest = {name: p for name, p in parameters.items() if name not in priors}
        values = checked_values("truth", stated, rest, closed=True, every=True)
        self._draws = _Draws(bound, values, priors, like)

    def bind(self, others: Any) -> "_Draws":
        return self._draws


class _Draws(eqx.Module):
    model: Any
    values: Params
    priors: dict[str, Any]
    like: Any

    def draw(self, key: Array) -> tuple[Any, Params]:
        keys, values = jax.random.split(key, 1 + len(self.priors)), dict(self.values)
        for own, name in zip(keys[1:], sorted(self.priors), strict=True):
            shape, prior = self.model.parameters()[name].shape, self.priors[name]
            values[name] = prior.sample(own, shape[: len(shape) - len(prior.shape())])
        data = simulate_one(self.model, values, self.like, keys[0])
        prepared = self.model.prepare(self.like)
        p = space_of(self.model, prepared, values).unpack(jax.numpy.zeros(0))
        return data, {**self.model.derived(p, prepared), **values}


def require_random(simulator: Any, replicates: int) -> None:
    """Refuse a simulator whose data are not drawn from its key alone."""
    require_keyed(lambda key: simulator.draw(key)[0], replicates)


def check_size(replicate_bytes: int) -> None:
    """Refuse a data set whose fit would not fit in the memory of the current device."""
    needed, device = replicate_bytes * _MEMORY_PER_DATA_BYTE, devices.current()
    if needed > (memory := devices.memory(device)):
        kind = "GPU" if devices.abreast() else "CPU"
        raise InputError(
            f"one data set takes {as_bytes(replicate_bytes)}, and its fit about "
            f"{as_bytes(needed)}. The {kind} has {as_bytes(memory)} to use: simulate smaller data "
            "sets."
        )


def at_once(replicate_bytes: int) -> int:
    """How many fits of this size the machine's memory holds."""
    return max(devices.host_memory() // (replicate_bytes * _MEMORY_PER_DATA_BYTE), 1)
