"""The flags and the output that all commands share. Outputs are checked and locked before a
command reads or fits anything.
"""

import atexit
import contextlib
import gc
import hashlib
import itertools
import os
import shlex
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth import inputs
from jaxgrowth.console.flags import INFERENCE, OUTPUT, flag, heading, switch
from jaxgrowth.errors import InputError

Json = Annotated[bool, switch("--json", "Print one JSON document and nothing else.")]
Out = Annotated[Path | None, flag("DIR", "Write tables, figures and report.html here.")]
Overwrite = Annotated[bool, switch("--overwrite", "Replace existing files, though never an input.")]
Save = Annotated[Path | None, flag("FILE", "Save the result, for `jaxgrowth.load`.")]
SheetName = Annotated[str | None, flag("NAME", "The sheet of a workbook.", "--sheet")]
Where = Annotated[
    list[str] | None,
    flag("COL=VALUE", "Keep only these rows. Also COL=A,B, COL!=A, COL>=X. Repeatable."),
]
Missing = Annotated[
    list[str] | None,
    flag(
        "CODE[,CODE...]", "Further codes for a missing value; COL=CODE for one column. Repeatable."
    ),
]
Count = Annotated[
    str | None, flag("COL", "The fish that a row stands for, or none. Guessed if obvious.")
]
PlusGroup = Annotated[str | None, flag("AGE", "This age means 'or older'.")]
FishId = Annotated[
    str | None, flag("COL[,COL...]", "For one row a read: what identifies the fish.")
]
Reader = Annotated[str | None, flag("COL", "For one row a read: who read it. Optional.")]
Fix = Annotated[list[str] | None, flag("NAME=VALUE", "Fix a parameter. Repeatable.")]
Start = Annotated[list[str] | None, flag("NAME=VALUE", "Also start from here. Repeatable.")]

FILES = ("save", "report", "write")
"""The flags that name a file to write."""

_FOLDER_KINDS = (".csv", ".png", ".svg", ".pdf", ".txt")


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
    _held.enter_context(claimed(flags, _command(), tables))


def begin(flags: Mapping[str, Any], tables: Collection[str] = ()) -> None:
    """`claim` the outputs, and turn the compilation cache on."""
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    atexit.register(gc.freeze)  # and the last collection would only delay the exit
    claim(flags, tables)
    import jax

    from jaxgrowth.engine.runtime.executables import use_cache

    use_cache()
    # JAX would otherwise note a Python stack beside every operation that it hands to XLA.
    jax.config.update("jax_traceback_in_locations_limit", 0)


def finish(result: Any, flags: Mapping[str, Any], instead: str | None = None) -> None:
    """Print a `Result`, or some lines `instead`; write it if asked, and exit with its status."""
    from jaxgrowth.results.output.document import as_text
    from jaxgrowth.results.output.folder import write_folder, write_report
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


@contextlib.contextmanager
def claimed(flags: Mapping[str, Any], command: str, tables: Collection[str] = ()) -> Iterator[None]:
    """Refuse outputs that clash with an input, each other, another command or an existing file.

    `tables` are the files that --out will write besides its report, if those are known.
    """
    files = {f"--{name}": Path(flags[name]) for name in FILES if flags.get(name)}
    out = Path(flags["out"]) if flags.get("out") else None
    if not (files or out):
        yield
        return
    from jaxgrowth.results.output.folder import ALWAYS, RECEIPT, check_free

    names = (*ALWAYS, RECEIPT, *tables)
    _require_apart(files | ({"--out": out} if out else {}))
    for word, path in files.items():
        if path.is_dir():
            raise InputError(f"{word} needs the name of a file, and {path} is a folder.")
        if path.exists() and not path.is_file():
            raise InputError(f"{word} needs the name of a file, and {path} is a device or a pipe.")
        if out and _place(path).parent == _place(out):
            name = _place(path).name
            if name in names or (not tables and name.endswith(_FOLDER_KINDS)):
                raise InputError(
                    f"{word} {path} is among the names that --out may write. Choose another name, "
                    "or a place outside that folder."
                )
        inputs.reserve(path, word)
    if out:
        for name in names:
            inputs.reserve(out / name, "--out")
    for name, value in flags.items():
        if isinstance(value, Path) and name not in (*FILES, "out"):
            inputs.note(value)

    overwrite = flags.get("overwrite", False)
    with contextlib.ExitStack() as locks:
        if out:
            check_free(out, command, ())  # that it is no file
            locks.enter_context(_locked(out / "report.html", out))
            check_free(out, command, () if overwrite else ALWAYS)
        for path in files.values():
            locks.enter_context(_locked(path, path))
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")
        yield


def _place(path: Path) -> Path:
    """The same for every spelling of a path, on file systems that ignore case too."""
    return Path(os.path.realpath(path).casefold())


def _require_apart(outputs: Mapping[str, Path]) -> None:
    for (word, path), (other_word, other) in itertools.permutations(outputs.items(), 2):
        if _place(path) == _place(other) or inputs.same_file(path, other):
            raise InputError(f"{word} and {other_word} both name {path}. Give each its own name.")
        if word != "--out" and _place(path) in _place(other).parents:
            raise InputError(
                f"{word} names a file, {path}, where {other_word} needs a folder. Give each its "
                "own name."
            )


@contextlib.contextmanager
def _locked(path: Path, shown: Path) -> Iterator[None]:
    """Hold a hidden file beside `path`. It goes afterwards, as do folders made only for it."""
    digest = hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:16]
    marker = path.parent / f".jaxgrowth-{digest}.lock"
    with contextlib.ExitStack() as stack:
        try:
            for folder in reversed([each for each in marker.parents if not each.exists()]):
                stack.callback(_remove, folder)
            marker.parent.mkdir(parents=True, exist_ok=True)
            held = _hold(marker, stack)
        except OSError as error:
            raise InputError(f"cannot write {shown}: {error.strerror or error}.") from None
        if not held:
            raise InputError(f"another run is using {shown}. Wait for it, or choose another name.")
        yield


def _hold(marker: Path, stack: contextlib.ExitStack) -> bool:
    """Take `marker` until the stack closes, unless a living process has it."""
    if sys.platform == "win32":  # where an open file cannot be removed
        _remove(marker)
        if marker.exists():
            return False
        stack.callback(_remove, marker)
        stack.enter_context(marker.open("x"))
        return True
    import fcntl

    file = stack.enter_context(marker.open("a"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # This file system has no locks. What exists is checked again before writing.
    if not os.fstat(file.fileno()).st_nlink:  # its holder has just removed it
        return False
    stack.callback(_remove, marker)
    return True


def _remove(path: Path) -> None:
    """Remove a file or an empty folder, if it can be."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()
