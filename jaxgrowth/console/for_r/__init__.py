"""The hidden command that the R package in `r/` calls. It is not part of the public interface.

A request is a JSON file, so no argument passes through a shell or a code page. It may hold data
`frames` and a command to run first. It names a `saved` result, and what to `ask` of it. The answer
is written beside it.
"""

import contextlib
import io
import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.errors import InputError

_PROTOCOLS = (1, 2)
"""The second only adds to the first, so an older R package still works."""


def run(context: typer.Context, request: Path) -> None:
    """Answer the R package."""
    from jaxgrowth.results.result import plain

    asked = json.loads(request.read_text(encoding="utf-8"))
    try:
        if asked["protocol"] not in _PROTOCOLS:
            raise InputError("the R package and the program are of different releases.")
        answer = _answer(context.find_root().command, asked)
    except Exception as error:
        usage = getattr(error, "format_message", None)  # a flag that the command does not take
        if not (usage or isinstance(error, InputError | OSError)):
            raise
        answer = {"error": usage() if usage else str(error)}
    request.with_name("answer.json").write_text(json.dumps(plain(answer)), encoding="utf-8")


def _answer(commands: Any, asked: Mapping[str, Any]) -> dict[str, Any]:

    from jaxgrowth.console.for_r.questions import QUESTIONS

    answer = run_command(commands, asked) if "words" in asked else {}
    if Path(asked["saved"]).is_dir():
        from jaxgrowth.study.calls import open_study

        result = open_study(asked["saved"], run_code=True)  # the R user has just run this code
    else:
        from jaxgrowth.results.calls import load

        shared.begin({})
        result = load(asked["saved"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        answer |= QUESTIONS[asked["ask"]](result, **dict(asked.get("with") or {}))
    return {"warnings": [str(warning.message) for warning in caught], **answer}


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

    from jaxgrowth.tables.cells import tidy
    from jaxgrowth.tables.read import DECLARED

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
