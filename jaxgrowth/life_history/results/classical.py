"""The classical estimates for one data set."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import usable
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.life_history.model import classical, ogive
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls

_MOST_UNPLACED = 0.02

Estimates = dict[str, tuple[float, float]]


class Classical:
    """Each part is worked out when it is first wanted."""

    def __init__(self, plan: Plan, quick: bool) -> None:
        self.plan, self.data, self.quick = plan, plan.data, quick
        self.age = classical.first_read(self.data.fish)

    def has(self, part: str) -> bool:
        return part in self.plan.offered and part not in self.plan.obstacles

    @functools.cached_property
    def estimates(self) -> Estimates:
        """Each with its standard error."""
        data, found = self.data, Estimates()
        if self.growth:
            curve = self.growth._bound[0].lengths.form.parameters
            found |= {name: (self.growth.estimate[name], self.growth.se[name]) for name in curve}
        if self.has("maturity_at_age"):
            fraction = 0.0 if data.fish.fraction is None else data.fish.fraction
            found |= self._ogive(ogive.AT_AGE, self.age + fraction)
        if self.has("maturity_at_length"):
            found |= self._ogive(ogive.AT_LENGTH, data.fish.length)
        if self.has("weight"):
            found |= classical.allometry(data.fish.length, data.weight, data.count)
        if self.has("mortality"):
            found |= self._mortality()
        return found

    @functools.cached_property
    def growth(self) -> Any:
        """Least squares on the first read, or None if that fails."""
        options = self.plan.options
        with contextlib.suppress(InputError):
            if self.has("growth"):
                model = Growth(curve=options.curve, ages="first", from_birth=options.from_birth)
                fit = calls.fit(model, self.data.fish, _quick=self.quick)
                return fit if fit.converged else None
        return None

    def _ogive(self, names: tuple[str, str], x: np.ndarray) -> Estimates:
        rows = {"x": x, "mature": self.data.mature, "count": self.data.count}
        extra = (0, bucket(len(x), least=512, steps=2) - len(x))
        rows = {name: np.pad(a, extra, constant_values=np.nan) for name, a in rows.items()}
        # Under one pair of names, both ogives share a program.
        fit = calls.fit(ogive.Ogive(ogive.AT_LENGTH), rows, _quick=self.quick)
        pairs = zip(fit.estimate.values(), fit.se.values(), strict=True)
        return dict(zip(names, pairs, strict=True)) if fit.converged else {}

    @functools.cached_property
    def key(self) -> classical.Key:
        return classical.Key.of(self.data.fish, self.data.count, self.plan.options.length_bin)

    @functools.cached_property
    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        return self.key.numbers(self.key.age.max() + 1)

    @property
    def plus_group(self) -> float:
        given = self.data.fish.plus_group
        return np.inf if given is None else np.nanmin(given, initial=np.inf)

    @property
    def full_age(self) -> int:
        if (given := self.plan.options.full_age) is not None:
            return int(given)
        numbers = self.numbers[0]
        return int(np.argmax(numbers * (np.arange(len(numbers)) < self.plus_group)))

    def _mortality(self) -> Estimates:
        if self.data.indexed:
            return {"z": self.plan.limb.regression()}
        if np.count_nonzero(self.numbers[1][self.full_age :]) < 2:
            return {}
        if (last := self.plan.options.truncated_at) is not None:
            numbers, aged = (a[self.full_age :] for a in self.key.numbers(last + 1))
            return {"z": classical.truncated_z(numbers, aged.sum())}
        return {"z": classical.chapman_robson(*self.numbers, self.full_age, self.plus_group)}

    @property
    def keyed(self) -> bool:
        """Whether some fish have no age, so that the composition takes a key."""
        return bool(self.data.count @ ~usable(self.data.fish))

    def warnings(self) -> Iterator[Notice]:
        if self.has("composition") and self.keyed and self.key.unplaced > _MOST_UNPLACED:
            yield Notice(
                "empty_bins",
                f"The classical age-length key leaves out {self.key.unplaced:.0%} of the "
                f"fish, whose length bins of width {self.plan.options.length_bin:g} hold no "
                "aged fish.",
                "Widen them with --length-bin. The joint estimates use no bins.",
            )
        if self.has("mortality") and not self._mortality():
            yield Notice(
                "no_classical_z",
                f"Fewer than two ages were read from --full-age {self.full_age} up, so there "
                "is no classical estimate of z.",
            )
