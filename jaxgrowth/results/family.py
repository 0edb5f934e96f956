"""The record in which a family of models names its parts, and the search for one."""

import dataclasses
import importlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxgrowth.errors import InputError
from jaxgrowth.families import FAMILIES
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.fit import Fit

if TYPE_CHECKING:
    from jaxgrowth.results.posterior import Posterior


class InGroups(NamedTuple):
    """Data that are split into groups, and the calls that take them in place of the generic ones.

    Each call takes the model, the data, `share`, and the generic call's other arguments by name.
    """

    data: type
    result: Any
    """A result class with `_kind` and `_load`."""
    fit: Callable[..., Any]
    sample: Callable[..., Any]
    compare: Callable[..., Any]


def _posterior() -> "type[Posterior]":
    from jaxgrowth.results.posterior import Posterior

    return Posterior


@dataclasses.dataclass(frozen=True, kw_only=True)
class Family:
    """Parts that are slow to import, and that a plain fit does not need, come from functions."""

    name: str
    """Of the model, in a study's config."""
    model: type
    read: Callable[..., Any] | None = None
    """From a file or a table to the model's data."""
    fit: type[Fit] = Fit
    posterior: "Callable[[], type[Posterior]]" = _posterior
    comparison: type[Comparison] = Comparison
    groups: InGroups | None = None
    model_sets: Mapping[str, Callable[[], Any]] = dataclasses.field(default_factory=dict)
    """Sets of models that `compare` takes by name."""
    simulators: Callable[[], Mapping[str, type]] = dict
    """For studies, by their names in a config."""
    figures: Callable[[], Mapping[str, Callable[[Any], Any]]] = dict
    """Of studies, by their names in a config."""
    forms: Callable[[Any, Mapping[str, Any]], Mapping[str, Any]] = lambda model, parameters: {}
    """Other ways to state a model's parameters, which a study scores. It runs on the host."""
    scores: Callable[[Any, Collection[str]], Mapping[str, Any]] | None = None
    """For a study: from one fit and the names that have a truth, each further quantity's
    estimate, SE and interval's ends. It runs on the host."""
    ignores_padding: Callable[[Any], bool] = lambda model: False
    """Whether a model's fit is unchanged by further rows and columns of missing values."""


_GENERIC = Family(name="", model=object)
_outside: list[Family] = []


def register(family: Family) -> None:
    """Add a family from outside the package."""
    _outside.append(family)


def families() -> Iterator[Family]:
    """Every family. Each is imported only when the search reaches it."""
    yield from _outside
    yield from map(_bundled, FAMILIES)


def family_of(item: Any) -> Family:
    """The family of a model, or of data in groups. A model that has none gets the generic parts."""
    return family_of_class(type(item))


def family_of_class(kind: Any) -> Family:
    """As `family_of`, and also for the class of a result in groups. Only the bundled families
    that define one of its bases are imported."""
    bases = getattr(kind, "__mro__", ())
    homes = {tuple(cls.__module__.split(".")[:2]) for cls in bases}
    known = (*_outside, *(_bundled(n) for n in FAMILIES if ("jaxgrowth", n) in homes))
    for base in bases:  # nearest first, since one family's model may extend another's
        for family in known:
            groups = family.groups
            if base is family.model or (groups and base in (groups.data, groups.result)):
                return family
    return _GENERIC


def in_groups(data: Any, share: Any) -> InGroups | None:
    """The calls for these data, if they are in groups."""
    groups = family_of(data).groups
    if share and not groups:
        raise InputError("share is for data in groups. Name their column with --by, or by=.")
    return groups


def saved_classes() -> Iterator[Any]:
    """The class of every kind of saved result, with those that are slow to import last."""
    yield _GENERIC.fit
    for family in families():
        yield from (family.fit, *([family.groups.result] if family.groups else []))
    yield from (family.posterior() for family in (_GENERIC, *families()))


def _bundled(name: str) -> Family:
    return importlib.import_module(f"jaxgrowth.{name}.family").FAMILY
