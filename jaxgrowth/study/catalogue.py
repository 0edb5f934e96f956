"""What a config's names stand for: bundled simulators, models and figures, or a user's own code.

That code runs as its files now stand. Its imports are found by reading the source, so nothing runs
until `_load`. Other installed packages are not followed.
"""

import ast
import collections
import contextlib
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import inspect
import keyword
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import pydantic

from jaxgrowth import inputs
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study.config import MODULE, Config, Method, blame, explain

_OWN = 'Your own is named as "file.py:Name" or "package.module:Name".'

_imported: dict[str, tuple[Path, str]] = {}
"""The file and digest of each module, as `_load` last saw it."""
_folders: list[str] = []
"""Those that `_load` has added to the module search path."""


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
        module = _load(source, folder)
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
        name: _digest(Path(config.folder, name))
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
        for module, path in modules_of(source, config.folder).items():
            digests[module].add(_digest(path))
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


def _digest(path: Path) -> str:
    """A fingerprint of a file that a study depends on."""
    if not path.is_file():
        raise InputError(f"no such file in {path.parent}.")
    inputs.note(path)
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


def home_of(source: str, folder: str) -> Path:
    """Where the imports of `file.py` or `package.module`, named from `folder`, are tried first."""
    return Path(folder, source).parent if source.endswith(".py") else Path(folder)


def modules_of(source: str, folder: str) -> dict[str, Path]:
    """The file of each module that `source` is or imports, at any remove, by its name."""
    beside, found = home_of(source, folder), dict[str, Path]()
    if source.endswith(".py"):
        path, package = Path(folder, source), ""
        waiting = list(_imports(path.read_bytes(), "")) if path.is_file() else []
    else:
        waiting, package = [source], source.partition(".")[0]
    while waiting:
        for name, path in _files(waiting.pop(), beside, package):
            if name not in found:
                found[name] = path
                within = name if path.stem == "__init__" else name.rpartition(".")[0]
                waiting += _imports(path.read_bytes(), within)
    return found


def _load(source: str, folder: str) -> ModuleType:
    """Run `file.py`, or import `package.module`; afresh if it or its imports have been edited."""
    now = {name: (path, _digest(path)) for name, path in modules_of(source, folder).items()}
    if any(_is_stale(name, *version) for name, version in now.items()):
        for name in now:
            sys.modules.pop(name, None)
    _imported.update(now)
    with _searching(str(home_of(source, folder))):
        if not source.endswith(".py"):
            return importlib.import_module(source)
        path = Path(folder, source)
        return _run_file(path, _digest(path), tuple(sorted(now.items())))


def _is_stale(name: str, path: Path, version: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return False
    return not inputs.same_file(file, path) or _imported.get(name, (path, version))[1] != version


@contextlib.contextmanager
def _searching(folder: str) -> Iterator[None]:
    """Look for modules in `folder` first. It then stays last, for imports inside functions."""
    sys.path[:] = [folder, *(entry for entry in sys.path if entry not in _folders)]
    # Stored bytecode would miss an edit that keeps a file's size, within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = before
        sys.path.remove(folder)
        if folder not in sys.path:
            _folders[:] = [folder, *(other for other in _folders if other != folder)]
        sys.path.extend(_folders)


@functools.cache
def _run_file(path: Path, version: str, imported: object) -> ModuleType:
    """Once for each content, so that scenarios share its classes, and so compiled code."""
    spec = importlib.util.spec_from_file_location(f"_jaxgrowth_study_{version}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@functools.lru_cache(1024)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    """The names that some source in `package` imports. Some may be attributes, not modules."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError, RecursionError):
        return ()  # running it will say why
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return tuple(names)


def _files(name: str, beside: Path, package: str) -> Iterator[tuple[str, Path]]:
    """The source of a module and of the packages above it, if they are the user's or `package`."""
    top, *parts = name.split(".")
    if not top.isidentifier() or top in (*sys.stdlib_module_names, "jaxgrowth", "__main__"):
        return
    finder = importlib.machinery.PathFinder
    spec = finder.find_spec(top, [str(beside), *sys.path])
    if spec is None or not spec.origin:
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(top) or spec  # an editable install has its own finder
    if spec is None:
        return
    places, file = list(spec.submodule_search_locations or ()), Path(spec.origin or "")
    installed = {"site-packages", "dist-packages"} & set(
        (Path(places[0]) if places else file).parts
    )
    if installed and top != package:
        return
    if file.suffix == ".py":
        yield top, file
    for depth, part in enumerate(parts, 1):
        stems = [Path(place, part) for place in places]
        each = (f for stem in stems for f in (stem / "__init__.py", Path(f"{stem}.py")))
        if found := next((f for f in each if f.is_file()), None):
            yield ".".join([top, *parts[:depth]]), found
        places = [str(stem) for stem in stems if stem.is_dir()]
