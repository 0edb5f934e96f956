"""Computing a study's parts in this process, on all its devices."""

import importlib.metadata
import platform
from collections.abc import Generator, Iterable
from typing import Any

import pyarrow as pa

from jaxgrowth._version import __version__
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import on_all_cores
from jaxgrowth.study.config import Config
from jaxgrowth.study.limits import at_once
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Layout, Part

Computed = Generator[tuple[Part, pa.Table, dict[str, Any]], None, None]
"""Parts, each with its rows and the `environment` that computed them."""


class Local:
    """`each` is about how many replicates of a scenario there are to compute."""

    def __init__(self, config: Config, device: str | None, each: int, width: int | None) -> None:
        self._devices = devices.local_devices(device)
        with devices.using(self._devices[0]):
            self._plan = Plan(config, width, each=-(-each // len(self._devices)))

    def prepare(self, scenarios: set[int]) -> Layout:
        """Get ready to compute these scenarios."""
        with devices.using(self._devices[0]):
            self._plan.prepare(scenarios)
        return self._plan.layout()

    def compute(self, jobs: Iterable[list[Part]]) -> Computed:
        here = environment(self._devices[0])
        largest = max(scenario.replicate_bytes for scenario in self._plan.scenarios)
        for done in on_all_cores(
            lambda parts: list(zip(parts, self._plan.compute(parts), strict=True)),
            jobs,
            self._devices,
            most=at_once(largest),
        ):
            yield from ((part, table, here) for part, table in done)


def environment(device: Any) -> dict[str, Any]:
    """The versions and the device, for the manifest."""
    packages = ("jax", "jaxlib", "numpy", "equinox", "numpyro", "blackjax")
    return {
        "jaxgrowth": __version__,
        **{name: importlib.metadata.version(name) for name in packages},
        "python": platform.python_version(),
        "device": device.device_kind,
    }
