"""`jaxgrowth weight`."""

import dataclasses
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import DATA, INFERENCE, MODEL, flag, heading, switch, with_flags

_NUMBER = "NUMBER|estimate"


@heading(DATA)
class Reading:
    """Each is an argument of `read_weight`."""

    cv: Annotated[float | None, flag("NUMBER", "For a table without SDs. Default 0.1.")] = None
    target: Annotated[str | None, flag("SOURCE", "The source to forecast.")] = None
    first_year: Annotated[int | None, flag("YEAR", "The first year to model.")] = None
    forecast: Annotated[int | None, flag("YEARS", "Years after the data. Default 3.")] = None
    where: shared.Where = None
    sheet: shared.SheetName = None
    count: shared.Count = None
    missing: shared.Missing = None
    plus_group: shared.PlusGroup = None


@heading(INFERENCE)
class Refits:
    auto: Annotated[bool, switch("--auto", "Apply the remedies of failed checks.")] = False
    compare: Annotated[
        bool, switch("--compare", "Rank the effect structures, and any ageing error, by AIC.")
    ] = False
    retro: Annotated[int | None, flag("PEELS", "Test forecasts on the last years.")] = None
    recent: Annotated[int, flag("YEARS", "The mean that --retro competes with. Default 5.")] = 5
    read_sds: Annotated[str | None, flag("SD,SD,...", "Refit at each read SD.")] = None


@with_flags(Reading, Refits, shared.Values, shared.Output)
@heading(MODEL)
def run(
    file: Annotated[
        Path,
        typer.Argument(
            help="A wt.dat; a table of year, age, weight and optionally source, sd, n, with "
            "one row a mean or a fish; or a table of years by ages."
        ),
    ],
    objective: Annotated[
        str, flag("plain|wt-tpl", "The likelihood (default), or the objective of ADMB's wt.tpl.")
    ] = "plain",
    mean: Annotated[
        str, flag("curve|free", "Mean weights follow the curve (default), or each age has its own.")
    ] = "curve",
    effects: Annotated[
        str, flag("NAME", "both (default), cohort, year, none; means fits each age's mean.")
    ] = "both",
    multipliers: Annotated[
        str, flag("age|source", "Later sources have one an age (default), or one in all.")
    ] = "age",
    preserve_mean: Annotated[
        bool, switch("--preserve-mean", "Give the effects' multipliers a mean of 1.")
    ] = False,
    pool_sds: Annotated[
        bool, switch("--pool-sds", "Replace each SD by what is usual for its age and n.")
    ] = False,
    ageing_error: Annotated[
        list[str] | None,
        flag(
            "[WHICH=]FILE",
            "A matrix, a saved reader fit or repeated reads. WHICH is a source, years or both, as "
            "in survey:1990-1999. Repeatable.",
        ),
    ] = None,
    reader: Annotated[
        str | None, flag("NAME", "Whose matrix to take from a reader fit. Default the first.")
    ] = None,
    read_sd: Annotated[str | None, flag(_NUMBER, "Ageing error as a discrete normal.")] = None,
    read_shift: Annotated[str | None, flag(_NUMBER, "Its shift. Default 0.")] = None,
    known_ages: Annotated[list[str] | None, flag("WHICH", "Exact ages. Repeatable.")] = None,
    unaged: Annotated[list[str] | None, flag("WHICH", "Not aged, so dropped. Repeatable.")] = None,
    unaged_sd: Annotated[float | None, flag("NUMBER", "Keep those, with this read SD.")] = None,
    frequencies: Annotated[
        list[str] | None,
        flag(
            "[WHICH=]FILE|F,F,...",
            "Of the true ages: a file of numbers at read age, such as cn.dat; a list; or estimate, "
            "to take them from n. Default equal. Repeatable.",
        ),
    ] = None,
    mortality: Annotated[str | None, flag(_NUMBER, "Total mortality, to set those.")] = None,
    likelihood: Annotated[
        str, flag("moments|mixture", "For means of many fish (default), or for single fish.")
    ] = "moments",
    kappa: Annotated[
        str | None, flag(_NUMBER, "The share of the confusion variance. Default 1/n, or 0.")
    ] = None,
    **flags: Any,
) -> None:
    """Smooth and forecast weight at age, with cohort and year effects.

    Examples:
      jaxgrowth weight examples/weights.csv --out weights
      jaxgrowth weight examples/weights.csv --auto
      jaxgrowth weight examples/weights.csv --ageing-error fishery=examples/otoliths.csv
    """
    flags |= locals()
    values = shared.values_from(flags)
    sds = shared.numbers("--read-sds", flags["read_sds"]) if flags["read_sds"] else []
    shared.begin(flags)
    from jaxgrowth.results.calls import fit
    from jaxgrowth.weight.data.files import read_weight
    from jaxgrowth.weight.model.options import Weight

    flags["ageing_error"] = _by_target("--ageing-error", ageing_error, str)
    flags["frequencies"] = _by_target("--frequencies", frequencies, _frequencies)
    for name in ("read_sd", "read_shift", "mortality", "kappa"):
        flags[name] = _number_or_word(flags[name])
    names = [field.name for field in dataclasses.fields(Weight)]
    model = Weight(**{name: flags[name] for name in names if flags.get(name) is not None})
    data = read_weight(file, **{name: flags[name] for name in Reading.__annotations__})
    result = fit(model, data, auto=flags["auto"], **values)._showing(
        flags["compare"], flags["retro"], flags["recent"], sds
    )
    shared.finish(result, flags)


def _by_target(flag: str, items: list[str] | None, read: Callable[[str], Any]) -> Any:
    named = [item if "=" in item else f"all={item}" for item in items or []]
    return {target: read(text) for target, text in shared.pairs(flag, named).items()} or None


def _frequencies(text: str) -> Any:
    listed = re.fullmatch(r"[-+\d.eE, ]*", text) or ("," in text and not os.path.isfile(text))  # noqa: PTH113
    return shared.numbers("--frequencies", text) if listed else text


def _number_or_word(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def add_to(app: typer.Typer) -> None:
    app.command("weight")(run)
