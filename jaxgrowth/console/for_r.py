"""The hidden command that the R package in `r/` calls. It is not part of the public interface.

A request is a JSON file, so no argument passes through a shell or a code page. It may hold data
`frames` and the `words` of a command to run first. It names a `saved` result, and what to `ask`
of it. The answer is written beside it.
"""

import json
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.errors import InputError
from jaxgrowth.notices import texts

PROTOCOL = 1


def run(context: typer.Context, request: Path) -> None:
    """Answer the R package."""
    from jaxgrowth.results.result import plain

    asked = json.loads(request.read_text(encoding="utf-8"))
    try:
        if asked["protocol"] != PROTOCOL:
            raise InputError("the R package and the program are of different releases.")
        answer = _answer(context.find_root().command, asked)
    except Exception as error:
        usage = getattr(error, "format_message", None)  # a flag that the command does not take
        if not (usage or isinstance(error, InputError | OSError)):
            raise
        answer = {"error": usage() if usage else str(error)}
    request.with_name("answer.json").write_text(json.dumps(plain(answer)), encoding="utf-8")


def _answer(commands: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
    for path, columns in dict(asked.get("frames") or {}).items():
        import pandas as pd

        pd.DataFrame(columns).to_parquet(path)
    if words := asked.get("words"):
        sys.argv = ["jaxgrowth", *words]
        commands.main(words, prog_name="jaxgrowth", standalone_mode=False)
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
        answer = _QUESTIONS[asked["ask"]](result, **dict(asked.get("with") or {}))
    return {"warnings": [str(warning.message) for warning in caught], **answer}


def _overview(result: Any) -> dict[str, Any]:
    from jaxgrowth.results.output.text import as_text

    document = result._document()
    return {
        "text": as_text(document, warnings=False),
        "warnings": texts(document.warnings),
        "ok": result.ok,
        "result": result.to_dict(),
        "brief": {sheet.name: sheet.columns() for sheet in document.sheets if sheet.brief},
        "tables": [sheet.name for sheet in document.sheets],
        "figures": [plot.name for plot in document.plots],
        "estimates": {
            label: _estimates(part) for label, part in _parts(result).items() if _estimated(part)
        },
        "df": _free(result),
    }


def _parts(result: Any) -> Mapping[str, Any]:
    """Each group's result by its label, or the one result with none."""
    return result.groups if hasattr(result, "by") else {"": result}


def _estimated(result: Any) -> bool:
    return hasattr(result, "interval")


def _free(result: Any) -> int | None:
    aic, loglik = (result._json().get(name) for name in ("aic", "loglik"))
    return round(aic / 2 + loglik) if aic is not None and abs(aic) < float("inf") else None


def _estimates(result: Any) -> dict[str, Any]:
    import numpy as np

    from jaxgrowth.engine.contract.parameters import element_names

    if hasattr(result, "draws"):
        parameters, values = result._inputs.parameters, result.median
        pooled = result._run.draws.reshape(-1, result._run.draws.shape[-1])
        covariance = np.atleast_2d(np.cov(pooled.T))
    else:
        parameters, values, covariance = result._parameters, result.estimate, result.covariance
    estimate = np.concatenate([np.ravel(values[name]) for name in parameters])
    return {"names": element_names(parameters), "estimate": estimate, "covariance": covariance}


def _intervals(result: Any, **options: Any) -> dict[str, Any]:
    import numpy as np

    found = result.interval(**options)
    each = found.values() if hasattr(result, "by") else [found]
    ends = np.hstack([np.reshape(pair, (2, -1)) for named in each for pair in named.values()])
    # JSON has no infinity, and an open end is not a missing one.
    return {"ends": [[repr(end) for end in side] for side in ends.tolist()]}


def _prediction(result: Any, **options: Any) -> dict[str, Any]:
    if not hasattr(result, "predict"):
        raise InputError("this result predicts nothing.")
    try:
        return {"table": dict(result.predict(**options).items())}
    except TypeError as error:
        raise InputError(f"predict: {error}") from None


def _figure(result: Any, path: str, name: str | None = None) -> dict[str, Any]:
    result.plot(name).savefig(path, dpi=200)
    return {}


_QUESTIONS: dict[str, Any] = {
    "overview": _overview,
    "intervals": _intervals,
    "prediction": _prediction,
    "table": lambda result, name=None: {"table": dict(result.to_frame(name).items())},
    "figure": _figure,
}
