"""A study's TOML file, checked and expanded into scenarios, and wording for mistakes in it or in
the code that it names. Nothing here loads JAX.
"""

import contextlib
import functools
import itertools
import json
import math
import os
import reprlib
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from jaxgrowth import inputs
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.tables.encoding import to_utf8
from jaxgrowth.tables.toml import parse_toml, require_shallow

MOST_SCENARIOS = 10_000
MODULE = "module "
"""Begins the name of a module's digest, among those of a study's files."""
_MOST_BYTES = 10 * 2**20

Options = dict[str, Any]
_Name = Annotated[str, Field(min_length=1, max_length=200)]

_PACKAGE = Path(__file__).resolve().parents[1]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True, frozen=True)


class Method(_Table):
    """One way to estimate. Every other key is an option of its model."""

    model_config = pydantic.ConfigDict(extra="allow")

    name: _Name
    model: str
    fix: Options = {}
    start: Options = {}
    view: Options = {}
    from_simulator: dict[str, str] = {}
    sample: bool | Options = False
    priors: Any = None
    criteria: bool = False
    auto: bool = False
    intervals: Literal["wald", "robust"] = "wald"

    @property
    def options(self) -> Options:
        return self.model_extra or {}

    @property
    def samples(self) -> bool:
        return self.sample is not False


class Figure(_Table):
    """A further figure, drawn from the results by the function that `draw` names."""

    name: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,59}$")]
    caption: str = ""
    draw: str


class _Settings(_Table):
    title: str = ""
    replicates: Annotated[int, Field(ge=1)]
    seed: Annotated[int, Field(ge=0)] = 0
    precision: Literal["double", "single"] = "double"
    show: list[str] = []
    ranks: bool = False
    methods: Annotated[list[Method], Field(min_length=1)]
    figures: list[Figure] = []


class _File(_Settings):
    simulator: Options
    scenarios: list[Options] = []
    grid: Options = {}


class Config(_Settings):
    """A study with each scenario's simulator written out in full. A manifest holds one."""

    name: str
    folder: str
    """Where relative paths start."""
    scenarios: dict[str, Options]

    def identity(self) -> Options:
        """All that decides the stored results. The rest may change from run to run."""
        methods = {m.name: m.model_dump(exclude_defaults=True) for m in self.methods}
        # Results are filed by the scenario's place, so the order matters too.
        order = list(self.scenarios)
        settings = {"seed": self.seed, "precision": self.precision}
        return {**settings, "scenarios": self.scenarios, "order": order, "methods": methods}


def bundled() -> dict[str, Path]:
    """The studies that come with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    precision: str | None = None,
) -> Config:
    """A study from a TOML file, a bundled name, or a mapping with a file's keys."""
    path = Path("study") if isinstance(source, Mapping) else _locate(source)
    with blame(path.name):
        require_shallow(source)
        content = _plain(source if isinstance(source, Mapping) else _read(path))
        given = {"replicates": replicates, "seed": seed, "precision": precision}
        content |= {key: _plain(value) for key, value in given.items() if value is not None}
        try:
            file = _File.model_validate(content)
        except pydantic.ValidationError as error:
            raise explain(error, {"": _File, "figures": Figure}) from None
        _distinct("methods", [method.name for method in file.methods])
        _distinct("figures", [figure.name for figure in file.figures])
        for method in file.methods:
            if not method.samples and (method.priors is not None or method.criteria):
                raise InputError(f"method {method.name!r}: priors and criteria need sample = true.")
            one_by_one = method.auto or method.intervals == "robust"
            if one_by_one and (method.samples or file.precision == "single"):
                raise InputError(
                    f"method {method.name!r}: auto and robust intervals are for maximum likelihood "
                    "in double precision."
                )
        if file.ranks and not any(method.samples for method in file.methods):
            raise InputError("ranks needs a method with sample = true.")
        return Config(
            **{key: getattr(file, key) for key in _Settings.model_fields},
            name=path.stem,
            folder=str(path.resolve().parent),
            scenarios=_expand(file),
        )


def canonical(value: Any) -> str:
    """Text that is the same for equal options, whatever their order, and for 1 and 1.0."""
    return json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    if path.is_file():
        return path
    if str(source) in bundled():
        return bundled()[str(source)]
    if path.is_dir():
        raise InputError(f"{source} is a folder. Give a TOML file, or a bundled study's name.")
    raise InputError(f"{source}: no such file, and an {unknown('study', path.stem, bundled())}")


def _read(path: Path) -> Options:
    inputs.note(path)
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"a config may be at most {_MOST_BYTES // 2**20} MB.")
    try:
        content, guesses = to_utf8(path.name, path.read_bytes())
    except InputError:
        raise InputError("this is not a text file. Save it as UTF-8.") from None
    if any("cp1252" not in guess for guess in guesses):
        raise InputError("this file is not UTF-8, and its encoding is unclear. Save it as UTF-8.")
    return parse_toml(content.decode().replace("\r\n", "\n").replace("\r", "\n"))


def _plain(value: Any, key: str = "") -> Any:
    """`value` as what a manifest can hold."""
    if isinstance(value, Mapping):
        return {str(k): _plain(v, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float):
        raise InputError(f"{key} = {value}: give a number, text, true or false, a list or a table.")
    return value


def _distinct(kind: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"two {kind} are named {name!r}. Give each its own name.")
        seen.add(name)


def _expand(file: _File) -> dict[str, Options]:
    """The listed scenarios crossed with every axis of the grid."""
    listed = []
    for number, scenario in enumerate(file.scenarios, 1):
        options = dict(scenario)
        name = options.pop("name", None)
        if not isinstance(name, str) or not name:
            raise InputError(f'scenario {number} needs a name, such as name = "base".')
        listed.append((name, options))
    axes = [*([listed] if listed else []), *_axes(file.grid, ())]
    if (count := math.prod(map(len, axes))) > MOST_SCENARIOS:
        raise InputError(f"the grid has {count:,} scenarios, and the limit is {MOST_SCENARIOS:,}.")
    cells = list(itertools.product(*axes))
    names = [", ".join(name for name, _ in cell) or "base" for cell in cells]
    _distinct("scenarios", names)
    return {
        name: functools.reduce(_merge, (options for _, options in cell), file.simulator)
        for name, cell in zip(names, cells, strict=True)
    }


def _axes(grid: Options, parents: tuple[str, ...]) -> Iterator[list[tuple[str, Options]]]:
    """Each axis as its levels: a name, and the options that the level sets."""
    for key, levels in grid.items():
        path = (*parents, key)
        if not levels or not isinstance(levels, list | dict):
            raise InputError(
                f"grid.{'.'.join(path)} = {levels!r}: give a list of values, or a table of "
                "named sets of options."
            )
        if isinstance(levels, list):
            yield [(f"{key}={_short(value)}", _nest(path, value)) for value in levels]
        elif all(isinstance(options, dict) for options in levels.values()):
            yield list(levels.items())
        else:
            yield from _axes(levels, path)


def _short(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _nest(path: tuple[str, ...], value: Any) -> Options:
    return {path[0]: _nest(path[1:], value) if path[1:] else value}


def _merge(base: Options, changes: Options) -> Options:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both else value
    return merged


@contextlib.contextmanager
def blame(place: str, *, foreign: bool = False) -> Iterator[None]:
    """Put `place` before any `InputError`. With `foreign`, any other error becomes one too."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
    except Exception as error:
        if not foreign:
            raise
        lines = [
            f" ({Path(frame.filename).name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if _is_users(Path(frame.filename))
        ]
        first = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{place}: {type(error).__name__}{''.join(lines[-1:])}: {first}"
        ) from error


def _is_users(file: Path) -> bool:
    library = {"site-packages", "dist-packages", "lib", "Lib"} & set(file.parts)
    return file.is_file() and not library and not file.is_relative_to(_PACKAGE)


def explain(error: pydantic.ValidationError, tables: Mapping[str, Any]) -> InputError:
    """The first mistake, with its key and value. `tables` holds the class of each table."""
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    if first["type"] == "value_error":
        return InputError(str(first["ctx"]["error"]))
    # The members of a union appear in the location too, as types.
    parts = [
        p
        for p in first["loc"]
        if isinstance(p, int) or not ("[" in p or p == "bool" or p.startswith("constrained-"))
    ]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if first["type"] == "extra_forbidden":
        table = tables[str(parts[0]) if len(parts) > 1 else ""]
        return unknown("key", first["loc"][-1], table.model_fields)
    if first["type"] == "missing":
        return InputError(f"{key} is missing.")
    if first["type"] == "literal_error":
        return unknown(key, first["input"], first["ctx"]["expected"].split("'")[1::2])
    problem = first["msg"].replace("Input should", "it should").replace("dictionary", "table")
    return InputError(f"{key} = {reprlib.repr(first['input'])}: {problem}.")
