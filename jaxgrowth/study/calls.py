"""`run_study` and `open_study`."""

import os
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Document
from jaxgrowth.results.output.folder import write_folder
from jaxgrowth.results.result import Result, as_json
from jaxgrowth.study import report
from jaxgrowth.study.config import load_config
from jaxgrowth.study.results import Results
from jaxgrowth.study.run import run
from jaxgrowth.study.shards import WHOLE, parse_shard
from jaxgrowth.study.store import Store


class Study(Results, Result):
    """A study's results. `to_frame()` is the summary, and `fits(scenario)` gives every fit."""

    @property
    def folder(self) -> Path:
        return self._store.folder

    @property
    def ok(self) -> bool:
        """Whether the study is complete, and every method converged at least once."""
        return not (report.tally(self)["missing"] or report.hopeless(self))

    def _notices(self) -> list[Notice]:
        return list(report.warnings(self))

    def _json(self) -> dict[str, Any]:
        summary = self._summary
        return {
            "study": self._config.name,
            "replicates": self.replicates,
            "seed": self._config.seed,
            "precision": self._config.precision,
            **report.tally(self),
            **report.unfinished(self),
            "summary": summary.rows,
            "outcomes": summary.outcomes,
            **({"ranks": summary.ranks} if self._config.ranks else {}),
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        return report.document(self)

    def _refresh(self, source: str | None = None) -> None:
        """Write the report into the study's own folder, in place of the one before."""
        flags = ["--replicates", str(self.replicates), "--seed", str(self._config.seed)]
        flags += ["--precision", "single"] if self._config.precision == "single" else []
        words = ["run", source, *flags, "--out"] if source else ["report"]
        command = shlex.join(["jaxgrowth", "study", *words, str(self.folder)])
        write_folder(self._document(), as_json(self), self.folder, command=command, overwrite=True)


class _Options(TypedDict, total=False):
    out: str | os.PathLike[str] | None
    replicates: int | None
    seed: int | None
    precision: str | None
    device: str | None
    workers: int | None
    scheduler: Any
    shard: str | None
    progress: Callable[[int, int], None] | None


@overload
def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any], **options: Unpack[_Options]
) -> Study: ...
@overload
def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    dry_run: bool,
    gpu_memory: float | None = None,
    **options: Unpack[_Options],
) -> Any: ...
def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    precision: str | None = None,
    device: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    shard: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    dry_run: bool = False,
    gpu_memory: float | None = None,
) -> Any:
    """Run a simulation study: a TOML file, a bundled name, or a mapping with a file's keys.

    `out` receives every fit and the report; running again resumes or extends it. Without `out`
    the fits last as long as the result. `progress` is called with the fits done and the total.

    `device` is "cpu" or "gpu". `workers` starts that many local Dask workers; `scheduler` is the
    address or the client of a running cluster. `shard`, such as "2/8", runs that part alone, and
    writes no report.

    `dry_run` fits nothing and writes nothing. It returns the plan: the fits, programs, calls and
    memory, on this machine or on one GPU with `gpu_memory` GB.
    """
    own = WHOLE if shard is None else parse_shard(shard)
    if gpu_memory is not None and not dry_run:
        raise InputError("--gpu-memory describes a GPU to plan for, so it needs --dry-run.")
    if dry_run and (workers is not None or scheduler is not None):
        raise InputError("a dry run plans for one machine. Drop --workers and --scheduler.")
    if shard is not None and out is None and not dry_run:
        raise InputError("a shard needs a folder to keep its fits in: give --out.")
    resolved = load_config(config, replicates=replicates, seed=seed, precision=precision)
    if dry_run:
        from jaxgrowth.study.outline import outline  # it loads JAX

        return outline(resolved, None if out is None else Store(out), own, device, gpu_memory)
    store = Store(tempfile.mkdtemp(prefix="jaxgrowth-") if out is None else out)
    if out is None:
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
    run(resolved, store, progress, device=device, workers=workers, scheduler=scheduler, shard=own)
    study = Study(store, resolved.replicates, own, trusted=True)
    if out is not None and shard is None:
        study._refresh(None if isinstance(config, Mapping) else os.fspath(config))
    return study


def open_study(
    folder: str | os.PathLike[str], *others: str | os.PathLike[str], run_code: bool = False
) -> Study:
    """The results in a study's folder, finished or not.

    `others` are folders in which shards of the same study ran. Their fits are copied in first.
    Python files that the study names, for a simulator or a figure, run only with `run_code`.
    """
    store = Store(folder)
    if others:
        store.absorb([Store(other) for other in others])
    return Study(store, trusted=run_code)
