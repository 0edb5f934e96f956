"""The names by which a config calls for simulators, models and figures."""

import collections
import contextlib
import hashlib
import inspect
import keyword
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pydantic

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study import code
from jaxgrowth.study.config import MODULE, Config, Method
from jaxgrowth.study.mistakes import blame, explain

_OWN = 'Your own is named as "file.py:Name" or "package.module:Name".'


def families() -> Iterator[Any]:
    """Every family. They load JAX, which reading a study's results does not need."""
    from jaxgrowth.results import family

    return family.families()


def bundled(name: Any, simulators: bool = True) -> Any:
    """The family's model, or simulator, that has this name, if any."""
    for family in families():
        if name == family.name:
            return family.model
        if simulators and (kind := family.simulators().get(str(name))):
            return kind
    return None


def model(name: Any, folder: str, *, simulators: bool = False, trusted: bool = True) -> Any:
    """The class that a config's `model` names. `simulators` count among the models if asked."""
    if ":" in str(name):
        return own(name, folder, trusted)
    if not (kind := bundled(name, simulators)):
        known = [n for f in families() for n in (f.name, *(f.simulators() if simulators else ()))]
        raise InputError(f"{unknown('model', name, sorted(known))} {_OWN}")
    return kind


def figure(name: str, folder: str, trusted: bool = True) -> Any:
    """The function that a config's `draw` names."""
    every = (family.figures() for family in families() if name.startswith("jaxgrowth."))
    return next((each[name] for each in every if name in each), None) or own(name, folder, trusted)


def own(name: str, folder: str, trusted: bool = True) -> Any:
    """What `package.module:Name` or `file.py:Name` stands for. Finding out runs the user's code."""
    source, colon, attribute = name.rpartition(":")
    if not colon:
        raise InputError(f"{name!r}: {_OWN}")
    if not trusted:
        raise InputError(
            f"this would run the code in {source}, which the study's folder names. If you trust "
            "it, open the study with run_code=True."
        )
    with blame(source, foreign=True):
        module = code.load(source, folder)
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
    names = {_file_in(v) for table in _tables(config) for v in table.values() if isinstance(v, str)}
    return {
        name: code.digest(Path(config.folder, name))
        for name in sorted(names)
        if is_file(name, config.folder)
    }


def named_code(config: Config) -> list[tuple[str, str]]:
    """The file or module, and the name within it, of each piece of the user's code."""
    names = {str(table.get(key)) for table in _tables(config) for key in ("model", "like")}
    parts = (name.rpartition(":") for name in sorted(names))
    return [(source, name) for source, _, name in parts if source and name.isidentifier()]


def named_modules(config: Config) -> dict[str, str]:
    """A digest of each of the user's modules that the config names, or that its code imports."""
    digests = collections.defaultdict(set)
    for source, name in named_code(config):
        for module, path in code.modules(source, config.folder).items():
            digests[module].add(code.digest(path))
        if source == "__main__":  # the rest of a script may change, as its replicates do
            with contextlib.suppress(AttributeError, OSError, TypeError):
                text = inspect.getsource(getattr(sys.modules[source], name))
                digests[source].add(hashlib.sha256(text.encode()).hexdigest()[:16])
    return {f"{MODULE}{module}": " ".join(sorted(each)) for module, each in digests.items()}


def _tables(config: Config) -> list[Mapping[str, Any]]:
    return [*config.scenarios.values(), *(method.model_dump() for method in config.methods)]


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


def build(kind: Any, options: Mapping[str, Any], reserved: tuple[str, ...] = ()) -> Any:
    """`kind(**options)`. `reserved` are the other keys of the table, for spelling hints."""
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        try:
            return kind(**options)
        except pydantic.ValidationError as error:
            raise explain(error, {"": kind}) from None
    accepted = inspect.signature(kind).parameters.values()
    options = {key + "_" * keyword.iskeyword(key): value for key, value in options.items()}
    named = [p for p in accepted if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind == p.VAR_KEYWORD for p in accepted):
        names = [p.name for p in named]
        if extra := [key for key in options if key not in names]:
            raise unknown("key", extra[0], [*names, *reserved])
    if missing := [p.name for p in named if p.default is p.empty and p.name not in options]:
        raise InputError(f"{missing[0]} is missing.")
    return kind(**options)
