"""Running a study into its folder: whatever the folder lacks, and no more."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

from jaxgrowth.errors import InputError
from jaxgrowth.study import catalogue, locks
from jaxgrowth.study.config import Config
from jaxgrowth.study.limits import check_fits
from jaxgrowth.study.mistakes import blame
from jaxgrowth.study.shards import WHOLE, Part, Shard, gaps
from jaxgrowth.study.store import Store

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
    methods, scenarios = len(config.methods), len(config.scenarios)
    with blame(config.name):
        check_fits(scenarios * config.replicates * methods)
        files = catalogue.named_files(config) | _folders(config)
    store.check(config, files)
    shares = [shard.share(scenario, config.replicates) for scenario in range(scenarios)]
    total, each = methods * sum(share.size for share in shares), max(s.size for s in shares)
    report = progress or (lambda done, total: None)

    with contextlib.ExitStack() as stack:
        # JAX is imported only once the quick checks have passed.
        if workers is None and scheduler is None:
            from jaxgrowth.study.local import Local

            executor: Any = Local(config, device, each, width)
        elif importlib.util.find_spec("distributed"):
            from jaxgrowth.study.cluster import Cluster, connect

            client = stack.enter_context(connect(workers, scheduler))
            executor = stack.enter_context(Cluster(client, config, device, each, width))
        else:
            raise InputError("workers need Dask. Install jaxgrowth with its extra cluster.")

        stack.enter_context(locks.claim(store.folder, shard, config.replicates))
        store.check(config, files)
        stored = store.repair(None if shard == WHOLE else shares)
        missing = [g.within(shares[g.scenario]) for g in gaps(stored, scenarios, config.replicates)]
        missing = [gap for gap in missing if gap.size > 0]
        done = total - methods * sum(gap.size for gap in missing)
        check_fits(total - done, store.folder)
        report(done, total)
        widths = executor.prepare({gap.scenario for gap in missing}) if missing else []
        runs = store.record(config, files, shards=shard.total)

        computed = executor.compute(_split(missing, widths, config, each))
        for part, table, environment in stack.enter_context(contextlib.closing(computed)):
            if environment not in runs:
                runs = store.record(config, files, [environment], shard.total)
            store.write(part, table)
            done += part.size * methods
            report(done, total)


def _split(missing: list[Part], widths: list[int], config: Config, each: int) -> Iterator[Part]:
    """Parts small enough that an interruption loses little, and few enough to list quickly."""
    for gap in missing:
        step = widths[gap.scenario]
        if not any(method.samples for method in config.methods):
            step *= min(max(each // (step * _FILES_A_SCENARIO), 1), _MOST_CHUNKS_A_FILE)
        for start in range(gap.start, gap.stop, step):
            yield Part(gap.scenario, start, min(start + step, gap.stop))


def _folders(config: Config) -> dict[str, str]:
    """Digests of the data that simulators read from whole folders."""
    named = {
        str(scenario[option]): scenario
        for scenario in config.scenarios.values()
        if any(isinstance(value, str) for key, value in scenario.items() if key != "model")
        for option in getattr(catalogue.bundled(scenario.get("model")), "_FOLDERS", ())
        if option in scenario
    }
    if not named:
        return {}
    from jaxgrowth.study.simulators import build_simulator  # it loads JAX

    return {name: build_simulator(s, config.folder).digest() for name, s in named.items()}
