"""The names by which a config calls for simulators, models and figures."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study.config import Config, Method
from jaxgrowth.study.mistakes import blame, explain

# By name, so that a study of one family does not import the others.
SIMULATORS = {
    "posterior-stock": "jaxgrowth.assessment.study.stock:PosteriorStock",
    "population": "jaxgrowth.growth.study.population:Population",
    "weight-stock": "jaxgrowth.weight.study.stock:Stock",
}
MODELS = {
    "assessment": "jaxgrowth.assessment.model.options:Assessment",
    "growth": "jaxgrowth.growth.model.options:Growth",
    "readers": "jaxgrowth.ageing.model.options:Readers",
    "weight": "jaxgrowth.weight.model.options:Weight",
}
READERS = {
    "assessment": "jaxgrowth.assessment.data.files:read_assessment",
    "growth": "jaxgrowth.growth.data.files:read_growth",
    "readers": "jaxgrowth.ageing.data.files:read_ages",
    "weight": "jaxgrowth.weight.data.files:read_weight",
}
"""How each model reads the data whose design it is to simulate."""


def find(name: Any, folder: str, known: Mapping[str, str] | None = None) -> Any:
    """What `name` stands for: a key of `known`, `package.module:Name` or `file.py:Name`."""
    known = known or {}
    source, colon, attribute = known.get(str(name), str(name)).rpartition(":")
    if not colon:
        own = 'Your own is named as "file.py:Name" or "package.module:Name".'
        raise InputError(f"{unknown('model', name, known) if known else f'{name!r}:'} {own}")
    with blame(source, foreign=True):
        if source.endswith(".py"):
            path = Path(folder, source)
            module = _run_file(path, digest(path))
        else:
            module = importlib.import_module(source)
        if not hasattr(module, attribute):
            raise unknown("name", attribute, (n for n in vars(module) if not n.startswith("_")))
    return getattr(module, attribute)


def is_file(value: Any, folder: str) -> bool:
    """Whether an option's value names a file, which is looked for beside the config."""
    return isinstance(value, str) and "." in value and os.path.isfile(Path(folder, value))  # noqa: PTH113


def with_paths(options: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """The options, with files found wherever the study is run from."""
    return {k: str(Path(folder, v)) if is_file(v, folder) else v for k, v in options.items()}


def named_files(config: Config) -> dict[str, str]:
    """A digest of each file of code or data that the results depend on."""
    tables = [*config.scenarios.values(), *(method.model_dump() for method in config.methods)]
    names = {_file_in(v) for table in tables for v in table.values() if isinstance(v, str)}
    return {
        name: digest(Path(config.folder, name))
        for name in sorted(names)
        if is_file(name, config.folder)
    }


def relocated(config: Config, copies: Mapping[str, Path]) -> Config:
    """The config with `copies` in place of the files that it names, and without its figures."""

    def moved(table: Mapping[str, Any]) -> dict[str, Any]:
        names = {key: _file_in(v) for key, v in table.items() if isinstance(v, str)}
        return dict(table) | {
            key: str(copies[name]) + table[key].removeprefix(name)
            for key, name in names.items()
            if name in copies and key != "name"
        }

    scenarios = {name: moved(options) for name, options in config.scenarios.items()}
    methods = [Method.model_construct(**moved(method.model_dump())) for method in config.methods]
    return config.model_copy(update={"scenarios": scenarios, "methods": methods, "figures": []})


def _file_in(text: str) -> str:
    return text.rpartition(":")[0] if ".py:" in text else text


def digest(path: Path) -> str:
    """A fingerprint of a file that a config names."""
    if not path.is_file():
        raise InputError(f"no such file in {path.parent}.")
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


@functools.cache
def _run_file(path: Path, version: str) -> Any:
    """Once for each content, so that scenarios share its classes, and so compiled code."""
    spec = importlib.util.spec_from_file_location(f"_jaxgrowth_study_{version}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def build(kind: Any, options: Mapping[str, Any], reserved: tuple[str, ...] = ()) -> Any:
    """`kind(**options)`. `reserved` are the other keys of the table, for spelling hints."""
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        try:
            return kind(**options)
        except pydantic.ValidationError as error:
            raise explain(error, {"": kind}) from None
    accepted = inspect.signature(kind).parameters.values()
    named = [p for p in accepted if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind == p.VAR_KEYWORD for p in accepted):
        names = [p.name for p in named]
        if extra := [key for key in options if key not in names]:
            raise unknown("key", extra[0], [*names, *reserved])
    if missing := [p.name for p in named if p.default is p.empty and p.name not in options]:
        raise InputError(f"{missing[0]} is missing.")
    return kind(**options)
