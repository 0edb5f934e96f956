"""Declaring flags, alone or in groups that several commands share."""

import copy
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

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
