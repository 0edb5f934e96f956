"""The public names, arguments, flags and config keys are those of `surface.txt`.

A released line is never removed or changed. To list today's lines: `python -m tests.test_surface`.
The JSON keys are pinned by the results in `stored/`.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import jaxgrowth as jg
from jaxgrowth.api.result import Result
from jaxgrowth.cli.main import app
from jaxgrowth.study import catalogue, config

HERE = Path(__file__).parent


def arguments(function):
    """Those that go by position in order, then a line for each one that goes by name."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [
        f"({p.name})" if p.kind == p.KEYWORD_ONLY else f"({i}: {p.name})"
        for i, p in enumerate(given)
        if not p.name.startswith("_")
    ]


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxgrowth")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    for name in names:
        if not name.startswith("_"):
            yield f".{name}"
            if inspect.isroutine(method := getattr(cls, name, None)) and hasattr(
                method, "__code__"
            ):
                yield from (f".{name}{argument}" for argument in arguments(method))


def descendants(cls):
    return {kind for child in cls.__subclasses__() for kind in (child, *descendants(child))}


def python_lines():
    for name in set(jg.__all__) - {"__version__"}:
        item = getattr(jg, name)
        yield f"python {name}"
        built = dataclasses.is_dataclass(item) and not issubclass(item, Result)
        if inspect.isfunction(item) or built:
            yield from (f"python {name}{argument}" for argument in arguments(item))
        if inspect.isclass(item) and not issubclass(item, Result):
            yield from (f"python {name}{member}" for member in members(item))
    for module in (Path(jg.__file__).parent / "api").glob("[a-z]*.py"):
        __import__(f"jaxgrowth.api.{module.stem}")
    for kind in descendants(Result):
        yield from (f"result {kind.__name__}{member}" for member in members(kind))


def command_lines(command, path="command"):
    yield from (f"{path} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{path} {name}")


def config_lines():
    tables = {"": config._File, "methods.": config.Method, "figures.": config.Figure}
    for prefix, table in tables.items():
        yield from (f"config {prefix}{key}" for key in table.model_fields)
    for name in (bundled := catalogue.SIMULATORS | catalogue.MODELS):
        kind = catalogue.find(name, HERE, bundled)
        keys = getattr(kind, "model_fields", None) or inspect.signature(kind).parameters
        yield from (f"config {name}.{key}" for key in keys)


def surface():
    return sorted({*python_lines(), *command_lines(typer.main.get_command(app)), *config_lines()})


def test_the_surface_is_the_pinned_one():
    pinned, found = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - found, "users' programs rely on these"
    assert not found - pinned, "pin these if users need them, and otherwise make them private"


def test_the_reference_page_lists_every_name_and_command():
    page = (HERE.parent / "docs" / "reference.md").read_text("utf-8")
    listed = set(re.findall(r"`(?:jaxgrowth )?(\w+)", page))
    assert {*jg.__all__, *typer.main.get_command(app).commands} <= listed


if __name__ == "__main__":
    print(*surface(), sep="\n")
