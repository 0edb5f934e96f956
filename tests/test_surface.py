"""The public names, arguments, flags and config keys are those of `surface.txt`.

A released line is never removed or changed. To list today's lines: `python -m tests.test_surface`.
An inherited member is listed once, under the class that has it first. The JSON keys are pinned by
the results in `stored/`.
"""

import dataclasses
import inspect
import pkgutil
import re
from collections import ChainMap
from pathlib import Path

import pytest
import typer

import jaxgrowth as jg
from jaxgrowth.main import app
from jaxgrowth.results.density import Density
from jaxgrowth.results.family import families
from jaxgrowth.results.result import Result
from jaxgrowth.study import config

pytestmark = pytest.mark.versions

HERE = Path(__file__).parent
BARE = {"default": inspect.Parameter.empty, "annotation": inspect.Parameter.empty}
# What one part of the package asks of another. The manual names none of these.
INTERNAL = {
    "Model": "bound_sharpness closed_form_se costly free_of_effects integrator search_penalty "
    "has_small_sample small_sample unit_logliks",
    "UnitModel": "cheap_scores",
    "LatentModel": "after_integral",
    "Parameter": "constrain constrained interval size unconstrain",
    "WorkingScale": "joined",
    "Status": "notice",
    "Growth": "counted describe resolve selection with_parameters",
    "GrowthData": "bare batched origin",
    "Tags": "describe resolve with_parameters",
    "TagData": "arrays bare batched origin",
    "Readers": "describe resolve tried",
    "AgeingMatrix": "columns describe notices",
    "Weight": "describe misread",
    "WeightData": "bare batched origin",
    "Assessment": "by_read_age describe fbar_ages given restored settled",
}


def public(name, owner):
    owners = [base.__name__ for base in getattr(owner, "__mro__", ())]
    return name[0] != "_" and not any(name in INTERNAL.get(o, "").split() for o in owners)


def arguments(function):
    """Those that go by position with their places, and those that go by name."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    placed = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return [
        f"({i}: {p.name})" if p.kind in placed else f"({p.replace(**BARE)})"
        for i, p in enumerate(given)
        if public(p.name, function)
    ]


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxgrowth")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    for name in (name for name in names if public(name, cls)):
        yield f".{name}"
        if hasattr(method := getattr(cls, name, None), "__code__"):
            yield from (f".{name}{argument}" for argument in arguments(method))


def member_lines(kind, cls, inherited):
    listed = [base for base in cls.__bases__ if kind == "python" or issubclass(base, Result)]
    above = {member for base in listed for member in members(base)}
    own = [member for member in members(cls) if inherited or member not in above]
    return [f"{kind} {cls.__name__}{member}" for member in own]


def descendants(cls):
    return {kind for child in cls.__subclasses__() for kind in (child, *descendants(child))}


def python_lines(inherited):
    for name in set(jg.__all__) - {"__version__"}:
        item = getattr(jg, name)
        yield f"python {name}"
        built = dataclasses.is_dataclass(item) and not issubclass(item, Result)
        if inspect.isfunction(item) or built:
            yield from (f"python {name}{argument}" for argument in arguments(item))
        if inspect.isclass(item) and not issubclass(item, Result):
            yield from member_lines("python", item, inherited)
    for module in pkgutil.walk_packages(jg.__path__, "jaxgrowth."):
        if ".results." in module.name:
            __import__(module.name)
    for kind in {Result, Density, *descendants(Result)}:
        if kind.__module__.startswith("jaxgrowth"):
            yield from member_lines("result", kind, inherited)


def command_lines(command, path="command"):
    yield from (f"{path} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")
    for name, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from command_lines(inner, f"{path} {name}")


def config_lines():
    tables = {"": config._File, "methods.": config.Method, "figures.": config.Figure}
    for prefix, table in tables.items():
        yield from (f"config {prefix}{key}" for key in table.model_fields)
    bundled = [{family.name: family.model, **family.simulators()} for family in families()]
    for name, kind in ChainMap(*bundled).items():
        keys = getattr(kind, "model_fields", None) or inspect.signature(kind).parameters
        yield from (f"config {name}.{key}" for key in keys if public(key, kind))


def surface(inherited=False):
    return {*python_lines(inherited), *command_lines(typer.main.get_command(app)), *config_lines()}


def test_the_surface_is_the_pinned_one():
    pinned = set((HERE / "surface.txt").read_text().splitlines())
    assert not pinned - surface(inherited=True), "users' programs rely on these"
    assert not surface() - pinned, "pin these if users need them, and otherwise make them private"


def test_the_reference_page_lists_every_name_and_command():
    page = (HERE.parent / "docs" / "reference.md").read_text("utf-8")
    listed = set(re.findall(r"`(?:jaxgrowth )?([\w-]+)", page))
    commands = typer.main.get_command(app).commands
    assert {*jg.__all__, *(name for name, c in commands.items() if not c.hidden)} <= listed


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
