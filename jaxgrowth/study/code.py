"""A user's own code: the files that it consists of, and running it as they now stand.

Imports are found by reading the source, so nothing runs until `load`. Other installed packages
are not followed.
"""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from jaxgrowth import inputs
from jaxgrowth.errors import InputError

_imported: dict[str, tuple[Path, str]] = {}
"""The file and digest of each module, as `load` last saw it."""
_folders: list[str] = []
"""Those that `load` has added to the module search path."""


def digest(path: Path) -> str:
    """A fingerprint of a file that a study depends on."""
    if not path.is_file():
        raise InputError(f"no such file in {path.parent}.")
    inputs.note(path)
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


def home(source: str, folder: str) -> Path:
    """Where the imports of `file.py` or `package.module`, named from `folder`, are tried first."""
    return Path(folder, source).parent if source.endswith(".py") else Path(folder)


def modules(source: str, folder: str) -> dict[str, Path]:
    """The file of each module that `source` is or imports, at any remove, by its name."""
    beside, found = home(source, folder), dict[str, Path]()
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


def load(source: str, folder: str) -> ModuleType:
    """Run `file.py`, or import `package.module`; afresh if it or its imports have been edited."""
    now = {name: (path, digest(path)) for name, path in modules(source, folder).items()}
    if any(_is_stale(name, *version) for name, version in now.items()):
        for name in now:
            sys.modules.pop(name, None)
    _imported.update(now)
    with _searching(str(home(source, folder))):
        if not source.endswith(".py"):
            return importlib.import_module(source)
        path = Path(folder, source)
        return _run_file(path, digest(path), tuple(sorted(now.items())))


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
