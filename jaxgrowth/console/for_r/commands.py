"""R's data frames as files, and its arguments as the flags of a command."""

import contextlib
import io
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrowth.tables.cells import tidy
from jaxgrowth.tables.read import DECLARED


def run_command(commands: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
    """Write the request's `frames`, and run its `words` with its `options` as further flags.

    Returns any lines for Stock Synthesis, which a command prints in place of its table.
    """
    declared = dict(asked.get("declared") or {})
    for path, columns in dict(asked.get("frames") or {}).items():
        write_frame(path, columns, declared.get(path, {}))
    command, words = commands, list(asked["words"])
    depth = 0
    while hasattr(command, "commands"):
        command, depth = command.commands[words[depth]], depth + 1
    flags = [word for option in asked.get("options", ()) for word in as_flags(command, **option)]
    words[depth:depth] = flags
    sys.argv = ["jaxgrowth", *words]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = commands.main(words, prog_name="jaxgrowth", standalone_mode=False)
    if "--stock-synthesis" in flags and not status:
        return {"stock_synthesis": printed.getvalue().splitlines()}
    return {}


def write_frame(path: str, columns: Mapping[str, Any], declared: Mapping[str, Any]) -> None:
    """Write a Parquet file that also holds the `levels` and `units` of some columns."""
    import pyarrow
    import pyarrow.parquet

    facts = {kind: {tidy(n): v for n, v in dict(each).items()} for kind, each in declared.items()}
    arrays = {name: pyarrow.array(_floats_if_any(values)) for name, values in dict(columns).items()}
    pyarrow.parquet.write_table(pyarrow.table(arrays, metadata={DECLARED: json.dumps(facts)}), path)


def _floats_if_any(values: Sequence[Any]) -> Sequence[Any]:
    """JSON writes a whole double as an integer, which Arrow will not mix with floats if large."""
    if any(isinstance(value, float) for value in values):
        return [None if value is None else float(value) for value in values]
    return values


def as_flags(
    command: Any, name: str, values: Sequence[str], keys: Sequence[str], switch: bool | None
) -> list[str]:
    """One R argument as flags, in the form that `command` declares for it.

    `keys` are the names of the `values`, or blank. `switch` is a lone TRUE or FALSE, if it was one.
    """
    flag = "--" + name.replace("_", "-").replace(".", "-")
    option = next((p for p in command.params if flag in (*p.opts, *p.secondary_opts)), None)
    if option is None:
        return [] if switch is False else [flag]  # which the command refuses by name
    # Other flags ignore names, so that a value may come from `coef` or `quantile`.
    keyed = option.multiple or "=" in f"{option.metavar} {option.help}"
    if keyed and any(keys) and not option.is_flag:
        values = [f"{k}={v}" if k else v for k, v in zip(keys, values, strict=True)]
    elif switch is False:
        return option.secondary_opts[:1] if flag in option.opts else []
    elif switch and option.is_flag:
        return [flag]
    return [f"{flag}={value}" for value in (values if option.multiple else [",".join(values)])]
