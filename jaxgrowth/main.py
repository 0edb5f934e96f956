"""The `jaxgrowth` command. Nothing heavy is imported until a command runs."""

import importlib
import io
import os
import sys
from typing import Annotated

import typer

from jaxgrowth._version import __version__
from jaxgrowth.console import for_r, shared, study
from jaxgrowth.console.flags import group_help
from jaxgrowth.errors import InputError
from jaxgrowth.families import FAMILIES

app = typer.Typer(
    help="Fish growth with ageing error admitted, and simulation studies run as batches.",
    epilog="Start with: jaxgrowth fit FILE. Each command's --help ends with examples.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for family in FAMILIES:
    importlib.import_module(f"jaxgrowth.{family}.commands").add_to(app)
app.add_typer(study.app, name="study")
app.command("devices")(study.show_devices)
app.command("for-r", hidden=True)(for_r.run)
group_help(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxgrowth {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    context.with_resource(shared.session())


def main() -> None:
    """Exit with 0 for a usable result, 1 for one that did not succeed, and 2 for bad input."""
    # Our matrices are small, and idle BLAS threads spin on the cores that the fits need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file the local code page, which lacks most letters.
            local = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if local else None, errors="backslashreplace")
    try:
        app(prog_name="jaxgrowth")
    except (InputError, OSError) as error:
        from jaxgrowth.tables import printable

        print(
            "Error:",
            *map(printable, str(error).split("\n")),
            sep="\n" if "\n" in str(error) else " ",
            file=sys.stderr,
        )
        sys.exit(2)
