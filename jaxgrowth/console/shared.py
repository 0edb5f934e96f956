"""The flags and the output that all commands share."""

import atexit
import contextlib
import gc
import os
import shlex
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth import inputs
from jaxgrowth.console import outputs
from jaxgrowth.console.flags import INFERENCE, OUTPUT, heading
from jaxgrowth.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables, figures and report.html here.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace existing files, though never an input.")
]
Save = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the result, for `jaxgrowth.load`.")
]
SheetName = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COL=VALUE", help="Keep only these rows. Also COL=A,B, COL!=A, COL>=X. Repeatable."
    ),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CODE[,CODE...]",
        help="Further codes for a missing value; COL=CODE for one column. Repeatable.",
    ),
]
Count = Annotated[
    str | None,
    typer.Option(
        metavar="COL", help="The fish that a row stands for, or none. Guessed if obvious."
    ),
]
PlusGroup = Annotated[str | None, typer.Option(metavar="AGE", help="This age means 'or older'.")]
FishId = Annotated[
    str | None,
    typer.Option(metavar="COL[,COL...]", help="For one row a read: what identifies the fish."),
]
Reader = Annotated[
    str | None, typer.Option(metavar="COL", help="For one row a read: who read it. Optional.")
]
Fix = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Fix a parameter. Repeatable.")
]
Start = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Also start from here. Repeatable.")
]


@heading(INFERENCE)
class Values:
    fix: Fix = None
    start: Start = None


@heading(OUTPUT)
class Output:
    json: Json = False
    out: Out = None
    save: Save = None
    overwrite: Overwrite = False


def values_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """`fix` and `start` for a command's one fit, which is compiled for the shortest wait."""
    given = {name: pairs(f"--{name}", flags.get(name)) for name in Values.__annotations__}
    return {**given, "_quick": True}


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    """Repeated NAME=VALUE flags as a mapping."""
    found: dict[str, str] = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name!r} twice.")
        found[name] = value
    return found


def names(text: str | None) -> list[str] | None:
    """A list given as A,B,C."""
    return [name.strip() for name in text.split(",")] if text else None


def numbers(flag: str, text: str) -> list[float]:
    """A list given as 0,0.5,1."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between, not {text!r}.") from None


_held = contextlib.ExitStack()
"""The running command's locks on its outputs."""


@contextlib.contextmanager
def session() -> Iterator[None]:
    """One command, with inputs and outputs of its own."""
    inputs.forget()
    try:
        yield
    finally:
        _held.close()
        inputs.forget()


def claim(flags: Mapping[str, Any], tables: Collection[str] = ()) -> None:
    """Refuse unusable outputs, and keep other commands from them. Call it before any reading."""
    _held.enter_context(outputs.claimed(flags, _command(), tables))


def begin(flags: Mapping[str, Any], tables: Collection[str] = ()) -> None:
    """`claim` the outputs, and turn the compilation cache on."""
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    atexit.register(gc.freeze)  # and the last collection would only delay the exit
    claim(flags, tables)
    import jax

    from jaxgrowth.engine.runtime.cache import use_cache

    use_cache()
    # JAX would otherwise note a Python stack beside every operation that it hands to XLA.
    jax.config.update("jax_traceback_in_locations_limit", 0)


def finish(result: Any, flags: Mapping[str, Any], instead: str | None = None) -> None:
    """Print a `Result`, or some lines `instead`; write it if asked, and exit with its status."""
    from jaxgrowth.results.output.folder import write_folder, write_report
    from jaxgrowth.results.output.text import as_text
    from jaxgrowth.results.result import as_json

    document, overwrite = result._document(), flags.get("overwrite", False)
    json, out, save = (flags.get(name) for name in ("json", "out", "save"))
    if json or instead:
        tell(*document.facts)
    text = instead or (as_json(result) if json else as_text(document, warnings=False))
    try:
        print(text.rstrip("\n"), flush=True)
    except BrokenPipeError:  # as under `head`, which must not stop the files from being written
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    tell(*(f"Warning: {line}" for line in document.warnings))
    if save:
        result.save(save, overwrite=overwrite)
    if out:
        write_folder(document, as_json(result), out, command=_command(), overwrite=overwrite)
        tell(f"Wrote {out / 'report.html'}, with its tables and figures.")
    if report := flags.get("report"):
        write_report(document, report, command=_command(), overwrite=overwrite)
        tell(f"Wrote {report}.")
    raise typer.Exit(0 if result.ok else 1)


def tell(*lines: str) -> None:
    """Say something on standard error."""
    from jaxgrowth.tables import printable

    for line in lines:
        print(printable(line), file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, moved by calling it with the amount done and the total. It appears
    at its first move, and so once the input has been accepted."""
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    stderr = console.Console(stderr=True)
    bar = progress.Progress(*columns, console=stderr, redirect_stdout=False)

    def move(done: int, total: int) -> None:
        if not bar.task_ids:
            stack.enter_context(bar).add_task(label, total=None)
        bar.update(bar.task_ids[0], completed=done, total=total)

    with contextlib.ExitStack() as stack:
        yield move


def _command() -> str:
    return shlex.join(
        ["jaxgrowth", *(a for a in sys.argv[1:] if a not in ("--overwrite", "--json"))]
    )
