"""`jaxgrowth tags`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags as sampling
from jaxgrowth.console import shared
from jaxgrowth.console.flags import (
    DATA,
    INFERENCE,
    MCMC,
    MODEL,
    OTOLITHS,
    flag,
    heading,
    some_of,
    switch,
    with_flags,
)
from jaxgrowth.errors import InputError
from jaxgrowth.growth.commands import model_flags

_Column = str | None


@heading(DATA)
class Reading:
    """Each is an argument of `read_tags`."""

    file: Annotated[Path, typer.Argument(metavar="FILE", help="One row a recapture, or a capture.")]
    l1: Annotated[_Column, flag("COL", "Length at release. Columns are guessed if obvious.")] = None
    l2: Annotated[_Column, flag("COL", "Length at recapture.")] = None
    dt: Annotated[_Column, flag("COL", "Time at liberty.")] = None
    t1: Annotated[_Column, flag("COL", "Date or decimal year of release; or YEAR,MONTH,DAY.")] = (
        None
    )
    t2: Annotated[_Column, flag("COL", "The same, of recapture.")] = None
    tag: Annotated[
        _Column, flag("COL[,COL]", "What names each fish, or none. Guessed if obvious.")
    ] = None
    one_per_fish: Annotated[
        bool, switch("--one-per-fish", "Keep only each fish's longest time at liberty.")
    ] = False
    time_unit: Annotated[
        str | None, flag("UNIT", "years, months, weeks or days, if the heading does not say.")
    ] = None
    date_order: Annotated[
        str | None, flag("ORDER", "day-first or month-first, if the dates do not show it.")
    ] = None
    length_unit: Annotated[
        _Column, flag("COL[,COL]", "Each row's unit of length, or none. Guessed if obvious.")
    ] = None
    count: shared.Count = None
    missing: shared.Missing = None
    where: shared.Where = None
    sheet: shared.SheetName = None
    by: Annotated[_Column, flag("COL[,COL]", "Fit each group, with its own otoliths.")] = None


@heading(MODEL)
class Increments:
    method: Annotated[str | None, flag("NAME", "fabens (default), francis or schnute.")] = None
    with_: Annotated[
        list[str] | None,
        flag("TERM[,TERM...]", "Further terms: bias, season, outliers, zeros.", "--with"),
    ] = None
    reference_lengths: Annotated[
        str | None,
        flag("A,B", "The lengths of g_alpha and g_beta. Default: near the ends of those released."),
    ] = None
    release_ages: Annotated[
        str | None, flag("NAME", "Their shape: lognormal (default) or free.", under=OTOLITHS)
    ] = None


@heading(OTOLITHS)
class Otoliths:
    """Each is an argument of `read_tags`."""

    otoliths: Annotated[
        Path | None, flag("FILE", "Aged fish, to fit on one curve with the tags.")
    ] = None
    length: Annotated[_Column, flag("COL", "Their lengths. Guessed if obvious.")] = None
    age: Annotated[_Column, flag("COL[,COL...]", "Their reads. Guessed if obvious.")] = None
    age_unit: Annotated[str | None, flag("UNIT", "The ages are in months, weeks or days.")] = None
    known_age: Annotated[_Column, flag("COL", "True ages, for the fish that have one.")] = None
    fraction: Annotated[_Column, flag("COL", "The part of a year from birthday to capture.")] = None
    date: Annotated[_Column, flag("COL", "Capture dates or months, to add to the ages.")] = None
    birthday: Annotated[str | None, flag("MM-DD", "With --date. Default: 01-01.")] = None
    plus_group: shared.PlusGroup = None
    fish_id: shared.FishId = None
    reader: shared.Reader = None
    otolith_sheet: Annotated[str | None, flag("NAME", "Their sheet of a workbook.")] = None


@heading(INFERENCE)
class Estimation:
    intervals: Annotated[
        str | None, flag("NAME", "wald (default), profile, bootstrap or robust.")
    ] = None
    replicates: Annotated[int | None, flag("N", "For the bootstrap. Default: 1000.")] = None
    cluster: Annotated[
        _Column, flag("COL", "Robust errors, for rows that share a fish or a release.")
    ] = None
    auto: Annotated[bool, switch("--auto", "Apply the remedies of failed checks.")] = False
    compare: Annotated[
        bool, switch("--compare", "Rank Fabens, Francis and its terms; with otoliths, the curves.")
    ] = False
    mcmc: Annotated[bool, switch("--mcmc", "Sample the posterior.", under=MCMC)] = False
    prior: Annotated[
        list[str] | None,
        flag("NAME=PRIOR", "Such as 'linf=uniform(300,1200)'. Repeatable.", under=MCMC),
    ] = None


# The flags of `jaxgrowth fit` that describe the curve and the reads.
_OF_GROWTH = (
    "curve", "error", "variance", "outliers", "ages", "true_age", "read_error", "read_cv",
    "read_bias", "read_copied", "matrix", "unaged", "min_length", "max_length",
)  # fmt: skip
_Growth = some_of(model_flags.Model, _OF_GROWTH, under=OTOLITHS)


@with_flags(
    Reading, Increments, Otoliths, _Growth, shared.Values, Estimation, sampling.Sampling,
    shared.Output,
)  # fmt: skip
def run(**flags: Any) -> None:
    """Fit growth to tagged fish that were measured at release and at recapture.

    If each row is one capture, --l1 and --t1 are its length and date, and --tag joins the rows.

    Examples:
      jaxgrowth tags examples/tags.csv
      jaxgrowth tags examples/tags.csv --method francis --with bias,season --out tag_fit
      jaxgrowth tags examples/tags.csv --compare
      jaxgrowth tags examples/tags.csv --otoliths examples/otoliths.csv
    """
    _refuse_unused(flags)
    options = sampling.options_from(flags) if flags["mcmc"] else shared.values_from(flags)
    shared.begin(flags)
    model, data = _model_from(flags), _data_from(flags)
    if not (flags["compare"] or flags["mcmc"]):
        shared.finish(_fit(model, data, flags, options), flags)
    from jaxgrowth.results.candidates import compare
    from jaxgrowth.results.sampling import sample
    from jaxgrowth.tags.model.options import candidates

    with sampling.progress("Models" if flags["compare"] else "Draws a chain") as progress:
        if flags["compare"]:
            options |= {"method": "mcmc" if flags["mcmc"] else "ml"}
            result = compare(candidates(model, data), data, **options, progress=progress)
        else:
            result = sample(model, data, **options, progress=progress)
    shared.finish(result, flags)


def _fit(model: Any, data: Any, flags: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
    from jaxgrowth.results.calls import fit
    from jaxgrowth.results.intervals import check

    replicates = 1000 if flags["replicates"] is None else flags["replicates"]
    how = (flags["intervals"] or "wald", replicates, flags["seed"] or 0, flags["cluster"])
    kind = check(*how)
    if kind == "robust" and flags["otoliths"]:
        raise InputError("Robust errors are for tags alone. Use --intervals bootstrap.")
    result = fit(model, data, auto=flags["auto"], **options)
    return result if kind == "wald" else result._with_intervals(kind, *how[1:])


def _refuse_unused(flags: Mapping[str, Any]) -> None:
    of_sampler = ["prior", *(n for n in sampling.Sampling.__annotations__ if n != "seed")]
    of_one_fit = ("intervals", "replicates", "cluster", "auto")
    for applies, names, problem in (
        (not flags["otoliths"], ["outliers"], "is for --otoliths. For tags, use --with outliers"),
        (
            not flags["otoliths"],
            ["curve"],
            "needs --otoliths. For tags alone, use --method schnute, which with --fix b=0 is "
            "Gompertz's",
        ),
        (not flags["otoliths"], _OF_GROWTH, "describes aged fish, so it needs --otoliths"),
        (not flags["mcmc"], of_sampler, "is for sampling, so it needs --mcmc"),
        (flags["mcmc"], of_one_fit, "is for maximum likelihood. Drop it, or --mcmc"),
        (flags["compare"], (*of_one_fit, "save", "by"), "is for one model. Drop it, or --compare"),
    ):
        for name in (
            n for n in names if applies and flags[n] is not None and flags[n] is not False
        ):
            spelt = "ageing-error" if name == "matrix" else name.replace("_", "-")
            raise InputError(f"--{spelt} {problem}.")


def _model_from(flags: Mapping[str, Any]) -> Any:
    from jaxgrowth.tags.model.options import Tags

    return Tags(
        method=flags["method"],
        with_=flags["with_"] or (),
        reference_lengths=flags["reference_lengths"],
        release_ages=flags["release_ages"],
        growth=flags["otoliths"] and model_flags.model_from({n: flags[n] for n in _OF_GROWTH}),
    )


def _data_from(flags: Mapping[str, Any]) -> Any:
    from jaxgrowth.tags.data.files import read_tags

    given = {name: flags[name] for group in (Reading, Otoliths) for name in group.__annotations__}
    given |= {name: shared.names(given[name]) for name in ("age", "fish_id")}
    return read_tags(given.pop("file"), **given)


def add_to(app: typer.Typer) -> None:
    app.command("tags")(run)
