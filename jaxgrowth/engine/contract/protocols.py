"""What data, a model's options and a simulator may provide, beyond what `Model` declares.

Nothing inherits from these protocols, and the core tests for each with `isinstance`. So data may be
any pytree of arrays, and a simulator any pytree that has `draw`. Nothing here loads JAX.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

# Data


@runtime_checkable
class MayBeBatch(Protocol):
    @property
    def batched(self) -> bool:
        """Whether these are many data sets. Other types of data say so inside a `Batch`."""


@runtime_checkable
class HasBareForm(Protocol):
    def bare(self) -> Any:
        """The arrays without their labels, which are static and must not reach compiled code."""


@runtime_checkable
class FromFile(Protocol):
    origin: Any
    """None, or a record of the source with the `notes` that were made in reading it."""


def bare(data: Any) -> Any:
    """Any data, as compiled code takes them."""
    return data.bare() if isinstance(data, HasBareForm) else data


# Models, and the options that `bind` turns into one


@runtime_checkable
class Bindable(Protocol):
    def bind(self, *data: Any, **how: Any) -> Any:
        """For options, as `Model.bind`. A simulator is given those of all the scenarios, and
        returns a `Simulator`."""


@runtime_checkable
class Described(Protocol):
    def describe(self) -> dict[str, Any]:
        """The options that are set, for JSON and for the labels of a comparison."""


@runtime_checkable
class HasDefaults(Protocol):
    def resolve(self, data: Any) -> Any:
        """These options with every default filled in for `data`."""


@runtime_checkable
class HasFormulas(Protocol):
    def _with_columns(self, data: Any) -> Any:
        """The data, with the columns of their file that the formulas name."""


@runtime_checkable
class SampledInStudies(Protocol):
    """A bound model that changes how a study samples and scores it."""

    prior_sets: ClassVar[Mapping[str, Mapping[str, str]]]
    """Named sets of priors, as text."""

    def before_sampling(self, chunk: Any, count: int) -> Any:
        """The data to sample on. It may fit the first `count` replicates to make them."""

    def estimates(self, draws: dict[str, Any], chunk: Any) -> dict[str, Any]:
        """From the derived quantities' draws, estimates that replace or add to the means."""


def resolved(model: Any, data: Any) -> Any:
    """Any model, with whatever defaults it has filled in for `data`."""
    return model.resolve(data) if isinstance(model, HasDefaults) else model


# Simulators. One that is `Bindable` returns the pytree that has `draw` and any `view`.


@runtime_checkable
class Simulator(Protocol):
    def draw(self, key: Any) -> tuple[Any, dict[str, Any]]:
        """One replicate's data, and the true values by name. It must be traceable."""


@runtime_checkable
class HasViews(Protocol):
    def view(self, data: Any, **options: Any) -> Any:
        """What a method with these options in its `view` sees of the data. It must be traceable."""


@runtime_checkable
class Paddable(Protocol):
    def padded(self, others: Sequence[Any]) -> Simulator:
        """As `bind`, with missing values added to share the shape of `others`. It is used instead
        where all methods ignore missing values."""


@runtime_checkable
class HasLabels(Protocol):
    @property
    def labels(self) -> Mapping[str, Sequence[str]]:
        """Names for the elements of each true value that is an array."""


@runtime_checkable
class ReadsFolders(Protocol):
    _FOLDERS: ClassVar[tuple[str, ...]]
    """The options that may name a whole folder of data."""

    def digest(self) -> str:
        """A fingerprint of the data that were read."""
