"""Declaring flags, alone or in groups that commands share, and showing them in the help."""

import copy
import inspect
import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

DATA, MODEL, DESIGN = "Data", "Model", "Sampling design"
INFERENCE, MCMC, OUTPUT = "Estimation", "MCMC", "Output"
OTOLITHS, STUDY, MACHINES = "With otoliths", "Study", "Where it runs"
HEADINGS = (
    *("Arguments", DATA, MODEL, OTOLITHS, DESIGN, INFERENCE, MCMC),
    *(STUDY, MACHINES, OUTPUT, "Options"),
)
"""Of a command's help, in order."""


def flag(metavar: str, text: str, *names: str, under: str | None = None) -> Any:
    """An option whose help text states its own default. `under` is its heading in the help."""
    return typer.Option(
        *names, metavar=metavar, help=text, show_default=False, rich_help_panel=under
    )


def switch(name: str, text: str, under: str | None = None) -> Any:
    """An option that takes no value."""
    return typer.Option(name, help=text, rich_help_panel=under)


def heading(title: str) -> Callable[[Any], Any]:
    """Put the flags of a group, or a command's own, under `title`, unless they name another."""

    def mark(holder: Any) -> Any:
        for name, annotation in holder.__annotations__.items():
            for option in getattr(annotation, "__metadata__", ()):
                option = copy.copy(option)  # several commands may share one declaration
                option.rich_help_panel = option.rich_help_panel or title
                holder.__annotations__[name] = Annotated[annotation.__origin__, option]
        return holder

    return mark


def some_of(group: type, names: tuple[str, ...], under: str) -> type:
    """Part of another command's group, under a heading of its own."""
    part = type(group.__name__, (), {name: getattr(group, name) for name in names})
    for name in names:
        annotation = group.__annotations__[name]
        option = copy.copy(annotation.__metadata__[0])
        option.rich_help_panel = under
        part.__annotations__[name] = Annotated[annotation.__origin__, option]
    return part


def with_flags(*groups: type, without: tuple[str, ...] = ()) -> Callable[[Any], Any]:
    """Give a command the flags of `groups`, which reach it as `**flags`, ahead of its own.

    A group is a class whose attributes are annotated as a command's arguments would be.
    """
    kind, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    shared = [
        inspect.Parameter(name, kind, default=getattr(group, name, empty), annotation=annotation)
        for group in groups
        for name, annotation in group.__annotations__.items()
        if name not in without
    ]

    def give(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        every = [*shared, *(p.replace(kind=kind) for p in own)]
        command.__signature__ = inspect.Signature(every)
        command.__annotations__ = {p.name: p.annotation for p in every}
        return command

    return give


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
