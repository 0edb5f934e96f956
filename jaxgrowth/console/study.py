"""`jaxgrowth study run`, `report` and `list`, and `jaxgrowth devices`, on which studies run."""

import contextlib
import json as json_module
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from jaxgrowth._version import __version__
from jaxgrowth.console import shared
from jaxgrowth.console.flags import MACHINES, OUTPUT, STUDY, flag, heading, switch
from jaxgrowth.console.shared import Json, Overwrite
from jaxgrowth.errors import as_bytes
from jaxgrowth.inputs import same_file

Device = Annotated[
    str | None,
    flag("cpu|gpu", "By default the GPUs if JAX sees any, or else the CPU.", under=MACHINES),
]

app = typer.Typer(help="Simulation studies.", no_args_is_help=True, rich_markup_mode=None)


def show_devices(json: Json = False) -> None:
    """Show the devices that JAX sees, and why a GPU is not in use.

    Examples:
        jaxgrowth devices
    """
    import jax

    from jaxgrowth.engine.runtime import devices
    from jaxgrowth.results.output.document import as_columns, table

    found = devices.local_devices()
    rows = [
        {"id": d.id, "platform": d.platform, "kind": d.device_kind, "bytes": devices.memory(d)}
        for d in found
    ]
    reason, cores = devices.why_no_gpu(), devices.cores()
    if json:
        about = {"cores": cores, "why_no_gpu": reason or None, "jax": jax.__version__}
        print(json_module.dumps({"devices": rows, **about, "version": __version__}, indent=1))
        return
    columns = as_columns(rows, ("id", "platform", "kind"))
    print(f"JAX {jax.__version__} sees:\n")
    print(table({**columns, "memory": [as_bytes(row["bytes"]) for row in rows]}), end="\n\n")
    if found[0].platform == "cpu":
        print(f"Studies and batches run on the CPU. Cores that this process may use: {cores}.")
    else:
        print("Studies and batches are spread over these devices.")
    if reason:
        print(f"No GPU is in use. {reason}")


def leave_gpus_alone() -> None:
    """Keep this process off the GPUs, whose memory JAX would take. Its workers are not affected."""
    import jax

    jax.config.update("jax_platforms", "cpu")


@app.command()
@heading(OUTPUT)
def run(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A TOML file, or a bundled study's name.")
    ],
    out: Annotated[
        Path | None,
        flag("DIR", "Keep every fit, the tables and the figures here."),
    ] = None,
    replicates: Annotated[
        int | None, flag("N", "Data sets for each scenario. Default: the config's.", under=STUDY)
    ] = None,
    seed: Annotated[int | None, flag("N", "Default: the config's.", under=STUDY)] = None,
    precision: Annotated[
        str | None, flag("double|single", "Default: the config's, or double.", under=STUDY)
    ] = None,
    device: Device = None,
    workers: Annotated[
        int | None, flag("N", "Start this many Dask workers on this machine.", under=MACHINES)
    ] = None,
    scheduler: Annotated[
        str | None, flag("ADDRESS", "Use the workers of this Dask scheduler.", under=MACHINES)
    ] = None,
    shard: Annotated[
        str | None, flag("I/N", "Run only part I of N, counting from 1.", under=MACHINES)
    ] = None,
    dry_run: Annotated[
        bool, switch("--dry-run", "Fit nothing, and show the programs, calls and memory.", MACHINES)
    ] = False,
    gpu_memory: Annotated[
        float | None, flag("GB", "With --dry-run: plan for one GPU of this size.", under=MACHINES)
    ] = None,
    json: Json = False,
) -> None:
    """Run a study. The same command resumes an unfinished run, or extends it.

    Examples:
        jaxgrowth study run cope_punt --out runs/a
        jaxgrowth study run cope_punt --out runs/a --replicates 1000
        jaxgrowth study run cope_punt --dry-run --gpu-memory 40
    """
    with watching(None if dry_run else out) as progress:
        # Shards share a folder, and write no report.
        shared.begin(
            {} if dry_run or shard else {"out": out and out.expanduser(), "overwrite": True}
        )
        if device == "cpu" or any(x is not None for x in (workers, scheduler, gpu_memory)):
            leave_gpus_alone()
        # After Ctrl-C, Python's own helper process would complain of what it has to tidy.
        os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
        from jaxgrowth.study.calls import run_study

        study = run_study(
            config,
            out=out,
            replicates=replicates,
            seed=seed,
            precision=precision,
            device=device,
            workers=workers,
            scheduler=scheduler,
            shard=shard,
            progress=progress,
            dry_run=dry_run,
            gpu_memory=gpu_memory,
        )
    if not dry_run:
        shared.tell(_afterwards(out, shard))
    shared.finish(study, {"json": json})


@app.command()
@heading(OUTPUT)
def report(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="The --out of a study run. Further ones, of its shards, are copied into it.",
        ),
    ],
    out: Annotated[Path | None, flag("DIR", "Write the report here instead.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Make the tables and figures from stored results, finished or not.

    Examples:
        jaxgrowth study report runs/a
        jaxgrowth study report runs/a --out report
    """
    from jaxgrowth.study.calls import open_study

    in_place = out is None or same_file(out, folders[0].expanduser())
    flags = {"json": json, "out": None if in_place else out, "overwrite": overwrite}
    shared.claim(flags)
    study = open_study(*folders)
    if in_place:
        study._refresh()
        shared.tell(_wrote(folders[0]))
    shared.finish(study, flags)


@app.command("list")
@heading(OUTPUT)
def list_studies(json: Json = False) -> None:
    """Show the bundled studies.

    Examples:
        jaxgrowth study list
    """
    from jaxgrowth.results.output.document import as_columns, table
    from jaxgrowth.study.config import bundled, load_config

    rows = []
    for name, path in bundled().items():
        config = load_config(path)
        fits = len(config.scenarios) * len(config.methods) * config.replicates
        rows.append({"name": name, "fits": fits, "title": config.title, "path": str(path)})
    if json:
        print(json_module.dumps(rows, indent=1))
    else:
        print(table(as_columns(rows, ("name", "fits", "title"))))
        shared.tell(f"To change one, copy it from {path.parent}.")


def _afterwards(out: Path | None, shard: str | None) -> str:
    if shard:
        return f"When all the shards have ended, run: jaxgrowth study report {out}"
    return _wrote(out) if out else "Give --out DIR to keep the fits, tables and figures."


def _wrote(folder: Path) -> str:
    return f"Wrote {folder / 'report.html'}, with its tables and figures."


@contextlib.contextmanager
def watching(out: Path | None) -> Iterator[Callable[[int, int], None]]:
    """A progress bar that appears once the config has passed its checks, and a prompt Ctrl-C."""

    def stop(*_: object) -> None:
        # Compiled code cannot be interrupted, and the folder is sound at every moment.
        try:
            stack.close()
            shared.tell("Stopped. The same command resumes from here.")
        finally:
            os._exit(130)

    with contextlib.ExitStack() as stack:
        if out:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, stop))
        yield stack.enter_context(shared.progress_bar("Fits"))
