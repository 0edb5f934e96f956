"""What the families' data types share."""

import dataclasses
from typing import Any

import jax

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """Where data came from, and what was assumed in reading them."""

    name: str = "the data"
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()


class Batchable:
    """A mixin for data whose arrays may have a leading axis of replicates."""

    def __getitem__(self: Any, index: Any) -> Any:
        """Some replicates of a batch."""
        if not self.batched:
            raise InputError("This is one data set, not a batch.")
        return jax.tree.map(lambda a: a[index], self)
