"""Declaring flags, alone or in groups that several commands share."""

import inspect
from collections.abc import Callable
from typing import Any

import typer


def flag(metavar: str, text: str, *names: str) -> Any:
    """An option whose help text states its own default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    """An option that takes no value."""
    return typer.Option(name, help=text)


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
