"""A command's help: its flags under headings, and then its examples."""

import inspect
import textwrap
from collections import defaultdict
from typing import Any

import typer
from typer.core import TyperCommand

from jaxgrowth.console.flags import HEADINGS


class Helped(TyperCommand):
    """Whatever follows `Examples:` in a command's docstring is shown last, and not rewrapped."""

    def __init__(self, *args: Any, help: str | None = None, **options: Any) -> None:
        text, _, examples = inspect.cleandoc(help or "").partition("\nExamples:\n")
        super().__init__(*args, help=text.strip(), **options)
        # Given whole, so that the list of commands wraps it and does not cut it short.
        self.short_help = " ".join(text.partition("\n\n")[0].split())
        self.examples = inspect.cleandoc(examples).splitlines()

    def format_options(self, context: Any, formatter: Any) -> None:
        rows = defaultdict(list)
        for parameter in self.get_params(context):
            if row := parameter.get_help_record(context):
                heading = getattr(parameter, "rich_help_panel", None) or "Options"
                if parameter.param_type_name == "argument":
                    heading, row = "Arguments", (row[0].split()[0], row[1])
                rows[heading].append(row)
        for heading in sorted(rows, key=HEADINGS.index):
            with formatter.section(heading):
                formatter.write("".join(_row(*row, formatter.width) for row in rows[heading]))

    def format_epilog(self, context: Any, formatter: Any) -> None:
        if self.examples:
            with formatter.section("Examples"):
                formatter.write("".join(f"  {line}\n" for line in self.examples))


def _row(name: str, text: str, width: int) -> str:
    """As the formatter's own, which would split a choice such as `cv-by-length` at a hyphen."""
    margin = " " * 28
    lines = textwrap.wrap(text, max(width - len(margin), 30), break_on_hyphens=False)
    start = f"  {name}".ljust(len(margin)) if len(name) <= 24 else f"  {name}\n{margin}"
    return start + f"\n{margin}".join(lines) + "\n"


def group_help(app: typer.Typer) -> None:
    """Give this help to every command of `app`, at any depth."""
    for command in app.registered_commands:
        command.cls = Helped
    for group in app.registered_groups:
        if group.typer_instance:
            info = group.typer_instance.info
            info.short_help = info.help
            group_help(group.typer_instance)
