"""The hidden command that the R package in `r/` calls. It is not part of the public interface.

A request is a JSON file, so no argument passes through a shell or a code page. It may hold data
`frames` and a command to run first. It names a `saved` result, and what to `ask` of it. The answer
is written beside it.
"""

import json
import warnings
from collections.abc import Mapping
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
    from jaxgrowth.console.for_r.commands import run_command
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
