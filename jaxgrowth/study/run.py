"""Running a study into its folder: whatever the folder lacks, and no more."""

import collections
import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

from jaxgrowth.engine.contract.protocols import ReadsFolders
from jaxgrowth.errors import InputError
from jaxgrowth.study import catalogue, locks
from jaxgrowth.study.config import Config, blame
from jaxgrowth.study.shards import WHOLE, Layout, Part, Shard, filled, gaps
from jaxgrowth.study.store import Store, check_fits

_FILES_A_SCENARIO, _MOST_CHUNKS_A_FILE = 32, 16


def run(
    config: Config,
    store: Store,
    progress: Callable[[int, int], None] | None = None,
    *,
    device: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    shard: Shard = WHOLE,
    width: int | None = None,
) -> None:
    """Compute and store the missing replicates. `progress` is told the fits done and the total."""
    files, shares = checked(config, store, shard)
    methods, each = len(config.methods), max(share.size for share in shares)
    total = methods * sum(share.size for share in shares)
    report = progress or (lambda done, total: None)

    with contextlib.ExitStack() as stack:
        # JAX is imported only once the quick checks have passed.
        if workers is None and scheduler is None:
            from jaxgrowth.engine.runtime.devices import share_gpus
            from jaxgrowth.study.plan import Local

            if shard != WHOLE:
                share_gpus()  # or the first shard on a GPU would leave the others no memory
            executor: Any = Local(config, device, each, width)
        elif importlib.util.find_spec("distributed"):
            from jaxgrowth.study.cluster import Cluster, connect

            client = stack.enter_context(connect(workers, scheduler))
            executor = stack.enter_context(Cluster(client, config, device, each, width))
        else:
            raise InputError("workers need Dask. Install jaxgrowth with its extra cluster.")

        require_held = stack.enter_context(locks.claim(store.folder, shard, config.replicates))
        store.check(config, files)
        missing = lacking(config, shares, store.repair(None if shard == WHOLE else shares))
        done = total - methods * sum(gap.size for gap in missing)
        check_fits(total - done, store.folder)
        report(done, total)
        layout = executor.prepare({gap.scenario for gap in missing}) if missing else []
        require_held()
        runs = store.record(config, files, shards=shard.total)

        computed = executor.compute(split(missing, layout, config, each))
        for part, table, environment in stack.enter_context(contextlib.closing(computed)):
            require_held()
            if environment not in runs:
                runs = store.record(config, files, [environment], shard.total)
            store.write(part, table)
            done += part.size * methods
            report(done, total)


def checked(config: Config, store: Store | None, shard: Shard) -> tuple[dict[str, str], list[Part]]:
    """Digests of the files that the config names, and the shard's share of each scenario."""
    with blame(config.name):
        check_fits(len(config.scenarios) * config.replicates * len(config.methods))
        files = catalogue.named_files(config) | catalogue.named_modules(config) | _folders(config)
    if store:
        store.check(config, files)
    return files, [shard.share(index, config.replicates) for index in range(len(config.scenarios))]


def lacking(config: Config, shares: list[Part], stored: list[Part]) -> list[Part]:
    """What `stored` leaves out of the shares."""
    missing = (g.within(shares[g.scenario]) for g in gaps(stored, len(shares), config.replicates))
    return [gap for gap in missing if gap.size > 0]


def split(missing: list[Part], layout: Layout, config: Config, each: int) -> Iterator[list[Part]]:
    """Jobs small enough that an interruption loses little, and few enough to list quickly."""
    packs = collections.defaultdict(list)
    for gap in missing:
        packs[layout[gap.scenario]].append(gap)
    for (_, step), own in packs.items():
        if not any(method.samples for method in config.methods):
            step *= min(max(each // (step * _FILES_A_SCENARIO), 1), _MOST_CHUNKS_A_FILE)
        yield from filled(own, step)


def _folders(config: Config) -> dict[str, str]:
    """Digests of the data that simulators read from whole folders."""
    named: dict[str, Any] = {}
    for scenario in config.scenarios.values():
        if any(isinstance(value, str) for key, value in scenario.items() if key != "model"):
            kind = catalogue.bundled(scenario.get("model"))
            if isinstance(kind, ReadsFolders):
                named |= {str(scenario[key]): scenario for key in kind._FOLDERS if key in scenario}
    if not named:
        return {}
    from jaxgrowth.study.simulators import build_simulator  # it loads JAX

    return {name: build_simulator(s, config.folder).digest() for name, s in named.items()}
