"""`jaxgrowth assess`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import sampling_flags, shared
from jaxgrowth.console.flags import DATA, INFERENCE, MODEL, flag, heading, switch, with_flags
from jaxgrowth.errors import InputError, unknown


@heading(DATA)
class Reading:
    years: Annotated[str | None, flag("FIRST:LAST", "Default: all those of the catch.")] = None
    mortality: Annotated[float | None, flag("M", "In place of the files' own.")] = None
    first_age: Annotated[int | None, flag("AGE", "Of an ASAP3 file. Default: 1.")] = None
    plus_group: Annotated[int | None, flag("AGE", "Pool the ages from this one on.")] = None
    file: Annotated[
        list[str] | None,
        flag(
            "WHAT=FILE",
            "Name a Lowestoft file: catch, indices, mortality, maturity, stock_weight, "
            "catch_weight, f_before, m_before, discards or discard_weight. For any stock, a table "
            "such as the weights.csv of `jaxgrowth weight` can replace the biology. Repeatable.",
        ),
    ] = None
    units: Annotated[
        str | None, flag("NUMBERS,WEIGHT", "Of the catch and the weights, as in thousands,kg.")
    ] = None
    index: Annotated[
        list[str] | None,
        flag(
            "NAME=KIND",
            "What an index measures: age, recruits, numbers, biomass, ssb, or none to leave it "
            "out. Repeatable.",
        ),
    ] = None


@heading(INFERENCE)
class Estimation:
    auto: Annotated[bool, switch("--auto", "Apply the remedies of failed checks.")] = False
    method: Annotated[str, flag("ml|mcmc", "Default: ml.")] = "ml"
    compare: Annotated[
        str | None,
        flag("MATRIX,...", "Side by side, and averaged. One may be none; hatch is a set of five."),
    ] = None
    weights: Annotated[
        str | None, flag("HOW", "For that average: criterion (default), equal, or W,W,...")
    ] = None
    retro: Annotated[int | None, flag("PEELS", "Refit without the last years.")] = None
    project: Annotated[
        int | None, flag("YEARS", "Catches and spawners ahead, at today's F and each reference.")
    ] = None
    fix: shared.Fix = None
    prior: Annotated[
        list[str] | None,
        flag("NAME=PRIOR", "Such as 'f=uniform(0,3)', or the set hatch. Repeatable."),
    ] = None


@with_flags(
    Reading,
    Estimation,
    sampling_flags.Sampling,
    shared.Output,
    without=("ess", "sampler", "warmup"),
)
@heading(MODEL)
def run(
    path: Annotated[
        Path,
        typer.Argument(
            help="Lowestoft files (their folder or index file), an ASAP3 file, or a TOML file "
            "that names tables."
        ),
    ],
    selectivity: Annotated[str, flag("free|flat:AGE|logistic", "Default: free.")] = "free",
    blocks: Annotated[str | None, flag("YEAR,...", "Selectivity changes in these years.")] = None,
    total_catch: Annotated[
        float | None, flag("CV", "Each year's total catch is known to this CV.")
    ] = None,
    min_sigma: Annotated[float | None, flag("SD", "The least log SD of any index.")] = None,
    ageing_error: Annotated[
        list[str] | None,
        flag(
            "[SOURCE=]MATRIX",
            "The file of a matrix, a reader fit or repeated reads; lognormal:SIGMA[:SHIFT], "
            "normal:SD[:SHIFT], or hatch-empirical, hatch-unbiased, hatch-over, hatch-under. "
            "Repeat it to give sources or periods their own, as in catch:1990-2004=old.csv.",
        ),
    ] = None,
    misread: Annotated[
        str,
        flag(
            "SOURCE,...",
            "What a matrix applies to: catch (default), indices, or an index's name or number.",
        ),
    ] = "catch",
    reader: Annotated[
        str | None, flag("NAME", "Whose matrix to take from a reader fit. Default: the first.")
    ] = None,
    biology: Annotated[
        str | None,
        flag(
            "true|read",
            "Whether weights and maturity are by true age (default) or, like an agency's, by read "
            "age. read:maturity,catch_weight names the tables that are.",
        ),
    ] = None,
    ogive: Annotated[
        str | None,
        flag("number|weight", "What a maturity by read age is a share of. Default: weight."),
    ] = None,
    longevity: Annotated[
        int | None, flag("AGE", "The oldest fish in the plus group, which are seldom misread.")
    ] = None,
    recent: Annotated[int, flag("YEARS", "Of biology, for reference points. Default: 3.")] = 3,
    stock_recruit: Annotated[
        str, flag("draws|best", "Default: draws. best ignores the curve's uncertainty.")
    ] = "draws",
    fbar: Annotated[
        str | None, flag("FIRST:LAST", "The ages of the mean F. Default: those of most yield.")
    ] = None,
    f_msy: Annotated[float | None, flag("F", "A reference point of your own.")] = None,
    n_msy: Annotated[float | None, flag("SPAWNERS", "Likewise, in the units of ssb.")] = None,
    full_age: Annotated[int | None, flag("AGE", "Where s is 1. Default: most selected.")] = None,
    **flags: Any,
) -> None:
    """Assess a stock from catch at age, and see what ageing error does to the verdict.

    Examples:
      jaxgrowth assess examples/weakfish --auto
      jaxgrowth assess examples/weakfish --ageing-error lognormal:0.15 --project 3 --out stock
      jaxgrowth assess examples/weakfish --compare none,lognormal:0.15
    """
    method, compare, weights, retro = (flags[n] for n in ("method", "compare", "weights", "retro"))
    options = sampling_flags.options_from(flags)
    if method not in ("ml", "mcmc"):
        raise unknown("--method", method, ("ml", "mcmc"))
    if extra := method == "ml" and options.keys() - {"fix", "start", "_quick"}:
        name = min(extra).replace("_", "-").replace("priors", "prior")
        raise InputError(f"--{name} is for sampling, so it needs --method mcmc.")
    if compare is None and weights:
        raise InputError("--weights needs --compare.")
    if compare is not None and flags["save"]:
        raise InputError("--save is for one matrix, not for --compare.")
    sources = shared.names(misread) or ["catch"]
    by_source = _by_source(ageing_error or [], tuple(sources))
    shared.begin(flags)
    from jaxgrowth.assessment.data.files import read_assessment
    from jaxgrowth.assessment.model.options import Assessment
    from jaxgrowth.assessment.model.reference import check_years
    from jaxgrowth.assessment.model.refits import check_peels
    from jaxgrowth.assessment.results.comparison import assessed, compare_matrices

    own: dict[str, Any] = {"recent": recent, "f_msy": f_msy, "n_msy": n_msy, "full_age": full_age}
    own |= {"selectivity": selectivity, "longevity": longevity, "min_sigma": min_sigma}
    own |= {"blocks": blocks or (), "total_catch": total_catch, "reader": reader}
    own |= {"biology": biology, "ogive": ogive, "stock_recruit": stock_recruit, "fbar": fbar}
    model = Assessment(ageing_error=by_source, misread=sources, **own)
    data = read_assessment(
        path,
        **{name: flags[name] for name in ("years", "mortality", "first_age", "plus_group")},
        units=flags["units"],
        files=shared.pairs("--file", flags["file"]),
        indices=shared.pairs("--index", flags["index"]),
    )
    if retro is not None:
        check_peels(retro, data)
    if flags["project"] is not None:
        check_years(flags["project"])
    with sampling_flags.progress("Assessing") as progress:
        options |= {"method": method, "auto": flags["auto"]}
        if compare is not None or method == "mcmc":
            options["progress"] = progress
        if compare is None:
            result = assessed(model, data, **options)
        else:
            options |= {"model": model, "weights": _weights(weights)}
            result = compare_matrices(shared.names(compare) or [], data, **options)
    shared.finish(result._showing(retro, flags["project"]), flags)


def _by_source(items: list[str], misread: tuple[str, ...]) -> dict[tuple[str, ...], str]:
    found = {}
    for item in items:
        names, equals, matrix = item.partition("=")
        named = equals and not os.path.exists(item)  # noqa: PTH110
        sources = tuple(shared.names(names) or [""]) if named else misread
        if sources in found:
            raise InputError(
                f"--ageing-error gives {', '.join(sources)} two matrices. To see them side by "
                "side, use --compare A,B."
            )
        found[sources] = matrix if named else item
    return found


def _weights(text: str | None) -> str | list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else "criterion"
    except ValueError:
        return text or ""


def add_to(app: typer.Typer) -> None:
    app.command("assess")(run)
