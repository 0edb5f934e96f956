"""Running a study into its folder: whatever the folder lacks, and no more."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxgrowth._version import __version__
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Config
from jaxgrowth.study.limits import check_fits
from jaxgrowth.study.mistakes import blame
from jaxgrowth.study.store import Part, Store, gaps

if TYPE_CHECKING:
    from jaxgrowth.study.plan import Plan

_FILES_A_SCENARIO, _MOST_CHUNKS_A_FILE = 32, 16


def run(
    config: Config,
    store: Store,
    progress: Callable[[int, int], None] | None = None,
    *,
    width: int | None = None,
) -> None:
    """Compute and store the missing replicates. `progress` is told the fits done and the total."""
    methods, scenarios = len(config.methods), len(config.scenarios)
    total = scenarios * config.replicates * methods
    with blame(config.name):
        check_fits(total)
        files = _named_files(config)
    store.check(config, files)

    from jaxgrowth.engine.batch import on_all_cores  # JAX waits until the quick checks have passed
    from jaxgrowth.study.plan import Plan

    plan = Plan(config, width)
    with store.lock():
        manifest = store.check(config, files)
        stored = store.repair()
        missing = gaps(stored, scenarios, config.replicates)
        done = total - methods * sum(gap.size for gap in missing)
        check_fits(total - done, store.folder)
        report = progress or (lambda done, total: None)
        report(done, total)
        plan.prepare({gap.scenario for gap in missing})

        runs = manifest["runs"] if manifest else []
        if missing and (here := _environment()) not in runs:
            runs.append(here)
        # Asking for fewer replicates than the folder holds must not hide the rest.
        held = min(gap.start for gap in gaps(stored, scenarios, 2**62))
        kept = config.model_copy(update={"replicates": max(config.replicates, held)})
        store.write_manifest(kept, files, runs)

        computed: Any = on_all_cores(lambda p: (p, plan.compute(p)), _split(missing, plan))
        with contextlib.closing(computed):
            for part, table in computed:
                store.write(part, table)
                done += part.size * methods
                report(done, total)


def _split(missing: list[Part], plan: "Plan") -> Iterator[Part]:
    """Parts small enough that an interruption loses little, and few enough to list quickly."""
    for gap in missing:
        step = plan.scenarios[gap.scenario].width
        if not any(method.samples for method in plan.config.methods):
            chunks = plan.config.replicates // (step * _FILES_A_SCENARIO)
            step *= min(max(chunks, 1), _MOST_CHUNKS_A_FILE)
        for start in range(gap.start, gap.stop, step):
            yield Part(gap.scenario, start, min(start + step, gap.stop))


def _named_files(config: Config) -> dict[str, str]:
    """A digest of each file of code or data that the results depend on."""
    tables = [*config.scenarios.values(), *(method.model_dump() for method in config.methods)]
    texts = {value for table in tables for value in table.values() if isinstance(value, str)}
    names = {text.rpartition(":")[0] if ".py:" in text else text for text in texts}
    return {
        name: catalogue.digest(Path(config.folder, name))
        for name in sorted(names)
        if catalogue.is_file(name, config.folder)
    }


def _environment() -> dict[str, Any]:
    import jax

    packages = ("jax", "jaxlib", "numpy", "equinox", "numpyro", "blackjax")
    return {
        "jaxgrowth": __version__,
        **{name: importlib.metadata.version(name) for name in packages},
        "python": platform.python_version(),
        "device": jax.devices()[0].device_kind,
    }
