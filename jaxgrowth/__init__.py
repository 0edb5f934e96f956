"""Fish growth and ageing-error models, and batched simulation studies, in JAX.

The names in `__init__.pyi` are the whole public interface; every module is private. They are
imported on first use, so that the command line answers `--help` without loading JAX. Editors and
type checkers read the same list.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

from jaxgrowth._version import __version__
from jaxgrowth.families import FAMILIES as _FAMILIES

_CORE = ("engine", "errors", "results", "study")
# The stub defines these itself, to say what they return for each model.
_OVERLOADED = {
    "fit": "jaxgrowth.results.calls",
    "sample": "jaxgrowth.results.sampling",
    "read_growth": "jaxgrowth.growth.data.files",
}


def _homes() -> dict[str, str]:
    """The module of each public name. The stub exports one by importing it `as` itself."""
    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
    homes = dict(_OVERLOADED)
    for node in stub.body:
        if isinstance(node, ast.ImportFrom) and node.module:
            homes |= {alias.name: node.module for alias in node.names if alias.asname}
    return {name: home for name, home in homes.items() if home.split(".")[1] in _CORE + _FAMILIES}


_PUBLIC = _homes()
__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'jaxgrowth' has no attribute {name!r}")
    return getattr(importlib.import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
