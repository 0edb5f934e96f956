"""`jaxgrowth ageing`: `agreement`, `readers` and `matrix`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.console import shared
from jaxgrowth.console.flags import DATA, MODEL, OUTPUT, flag, heading, switch, with_flags
from jaxgrowth.errors import InputError, unknown

# For each kind: its constructor, the flag that it needs, and the others that it takes.
_KINDS = {
    "identity": ("identity", None, ()),
    "normal": ("discrete_normal", "sd", ("shift", "longevity")),
    "lognormal": ("discrete_lognormal", "sigma", ("shift", "longevity")),
    "binned": ("binned_normal", "sd", ("mean",)),
    "cv": ("from_read_cv", "cv", ()),
}
_PARAMETERS = ("sd", "sigma", "cv", "shift", "mean", "longevity")
_SHEETS = ("matrix", "rounded", "by_true_age", "by_read_age", "reverse")
_WRITTEN = (*(f"{name}.csv" for name in _SHEETS), "matrix.png")


@heading(DATA)
class Reading:
    """How to read a table of reads. Each is an argument of `agreement` and `read_ages`."""

    age: Annotated[
        str | None, flag("COL,COL[,...]", "The columns of reads. Guessed when obvious.")
    ] = None
    fish_id: shared.FishId = None
    reader: shared.Reader = None
    count: shared.Count = None
    missing: shared.Missing = None
    plus_group: shared.PlusGroup = None
    where: shared.Where = None
    sheet: shared.SheetName = None


def _reading(flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: flags[name] for name in Reading.__annotations__}
    return given | {name: shared.names(given[name]) for name in ("age", "fish_id")}


@with_flags(Reading, shared.Output, without=("save",))
def agreement(
    file: Annotated[
        Path, typer.Argument(help="A table with one row a fish, or an AgeingError .dat file.")
    ],
    **flags: Any,
) -> None:
    """Precision, and tests of bias, between repeated reads.

    Examples:
      jaxgrowth ageing agreement examples/otoliths.csv --out agreement
    """
    shared.claim(flags)
    from jaxgrowth.ageing.results.agreement import agreement

    shared.finish(agreement(file, **_reading(flags)), flags)


@with_flags(Reading, shared.Values, shared.Output)
@heading(MODEL)
def readers(
    file: Annotated[
        Path, typer.Argument(help="A table with one column a reader, or an AgeingError .dat file.")
    ],
    known_age: Annotated[
        str | None, flag("COL", "A column of known ages; it may have gaps.", under=DATA)
    ] = None,
    spec: Annotated[Path | None, flag("F.spc", "An AgeingError specification file.")] = None,
    bias: Annotated[
        str | None,
        flag(
            "OPTION[,...]",
            "none, linear or curved: one, or one for each reader. Default: the best by AIC.",
        ),
    ] = None,
    sd: Annotated[
        str | None,
        flag(
            "OPTION[,...]",
            "constant-cv, linear-sd, linear-cv, curved-sd, curved-cv, spline, piecewise or "
            "exact; in a list, -1 copies reader 1. Default: the best by AIC.",
        ),
    ] = None,
    unbiased: Annotated[
        str | None,
        flag("COL", "The reader taken as unbiased. Default: the first."),
    ] = None,
    knots: Annotated[str | None, flag("AGE,AGE[,...]", "For spline and piecewise.")] = None,
    max_age: Annotated[
        int | None, flag("AGE", "The oldest true age. Default: oldest read.")
    ] = None,
    **flags: Any,
) -> None:
    """Estimate each reader's bias and imprecision (Punt et al. 2008).

    Examples:
      jaxgrowth ageing readers examples/otoliths.csv --save readers.jg
      jaxgrowth ageing readers examples/otoliths.csv --bias none --sd constant-cv
    """
    if spec and (bias or sd or unbiased or knots):
        raise InputError("--spec sets every option: drop --bias, --sd, --unbiased and --knots.")
    values = shared.values_from(flags)
    shared.begin(flags)
    from jaxgrowth.ageing.data.files import read_ages
    from jaxgrowth.ageing.model.options import Readers
    from jaxgrowth.results.calls import fit

    options = {"bias": _choice(bias), "sd": _choice(sd), "knots": shared.names(knots) or ()}
    model = Readers.read(spec) if spec else Readers(**options, unbiased=unbiased)
    data = read_ages(file, known_age=known_age, max_age=max_age, **_reading(flags))
    shared.finish(fit(model, data, **values), flags)


def _choice(text: str | None) -> Any:
    return shared.names(text) if text and "," in text else text


@heading(DATA)
class MatrixReading:
    age: Annotated[
        str | None,
        flag(
            "COL[,COL...]",
            "The columns of reads. Two, without --reader, are counted: the second against the "
            "first, as reference ages.",
        ),
    ] = None
    fish_id: shared.FishId = None
    reader_column: Annotated[str | None, flag("COL", "For one row a read: who read it.")] = None
    where: shared.Where = None
    sheet: shared.SheetName = None
    count: shared.Count = None
    missing: shared.Missing = None
    plus_group: shared.PlusGroup = None
    reader: Annotated[
        str | None, flag("NAME", "Whose matrix: a name or a number. Default: the first.")
    ] = None


@heading(OUTPUT)
class Writing:
    frequencies: Annotated[
        str | None, flag("X,X,...", "Of the true ages, for the reverse table. Default: equal.")
    ] = None
    write: Annotated[Path | None, flag("FILE.csv", "Write the matrix here.")] = None
    stock_synthesis: Annotated[
        bool, switch("--stock-synthesis", "Print only the mean and SD lines for SS3.")
    ] = False
    max_age: Annotated[
        int | None, flag("AGE", "The oldest age in those lines: the SS3 model's Nages.")
    ] = None


@with_flags(MatrixReading, Writing, shared.Output, without=("save",))
@heading(MODEL)
def matrix(
    file: Annotated[
        Path | None,
        typer.Argument(help="A matrix to check, a saved fit or posterior, or a table of reads."),
    ] = None,
    kind: Annotated[
        str | None, flag("KIND", f"Build from parameters: {', '.join(_KINDS)}.")
    ] = None,
    ages: Annotated[str | None, flag("FIRST:LAST", "The age classes.")] = None,
    sd: Annotated[
        str | None, flag("X[,...]", "For normal and binned: one SD, or one for each age.")
    ] = None,
    sigma: Annotated[str | None, flag("X[,...]", "For lognormal: the SD of the log read.")] = None,
    cv: Annotated[str | None, flag("X[,...]", "For cv: a binned normal with this CV.")] = None,
    shift: Annotated[str | None, flag("X[,...]", "For normal and lognormal: the bias.")] = None,
    mean: Annotated[str | None, flag("X,X,...", "For binned: the mean read at each age.")] = None,
    longevity: Annotated[
        int | None, flag("AGE", "Sum reads up to this age into the last class.")
    ] = None,
    **flags: Any,
) -> None:
    """Build or check an ageing-error matrix.

    Examples:
      jaxgrowth ageing matrix examples/otoliths.csv --write matrix.csv
      jaxgrowth ageing matrix examples/otoliths.csv --reader read2 --write second.csv
      jaxgrowth ageing matrix --kind cv --cv 0.1 --ages 0:20 --stock-synthesis
    """
    flags |= locals()
    age, sheet, reader = flags["age"], flags["sheet"], flags["reader"]
    frequencies, write, stock_synthesis, max_age = (flags[name] for name in Writing.__annotations__)
    given = {name: flags[name] for name in _PARAMETERS if flags[name] is not None}
    reading = {
        name: flags[name] for name in ("where", "count", "missing", "plus_group") if flags[name]
    }
    if flags["fish_id"]:
        reading |= {"fish_id": shared.names(flags["fish_id"]), "reader": flags["reader_column"]}
    for wrong, problem in (
        (
            not (file or kind),
            "Give a file (a matrix, a saved fit, or a table of repeated reads), or parameters, as "
            "in --kind lognormal --sigma 0.275 --ages 1:6.",
        ),
        (file and (kind or given), "Give either a file, or --kind and its parameters."),
        (
            not file and (age or sheet or reading),
            "--age, --sheet and the other flags for reading a table need a file.",
        ),
        (
            stock_synthesis and (flags["json"] or flags["out"]),
            "--stock-synthesis goes without --json and --out.",
        ),
        (flags["reader_column"] and not flags["fish_id"], "--reader-column needs --fish-id."),
        (
            flags["fish_id"] and reader and not flags["reader_column"],
            "With --fish-id, --reader NAME needs --reader-column COL, the readers' column.",
        ),
        (max_age is not None and not stock_synthesis, "--max-age needs --stock-synthesis."),
    ):
        if wrong:
            raise InputError(problem)
    shared.begin(flags, _WRITTEN)
    from jaxgrowth.ageing.results.matrix import ageing_matrix

    classes, source = _span(ages), file
    if kind:
        source = _from_parameters(kind, classes, given)
    elif file and (age or reading):
        from jaxgrowth.ageing.results.sources import fitted
        from jaxgrowth.results.archive import is_archive

        if file.is_file() and is_archive(file):
            raise InputError(
                f"{file} is a saved fit, and --where and the other flags for a table cannot change "
                "it. Give them with the table of reads, here or to `jaxgrowth ageing readers`."
            )
        columns = shared.names(age)
        if columns and len(columns) == 2 and reader is None:
            source = _counted(file, columns, classes, sheet=sheet, **reading)
        else:
            source = fitted(file, age=columns, sheet=sheet, **reading)
    weights = None if frequencies is None else shared.numbers("--frequencies", frequencies)
    result = ageing_matrix(source, reader=reader, ages=classes, frequencies=weights, sheet=sheet)
    lines = result._lines(max_age) if stock_synthesis else None
    if lines and kind in ("normal", "lognormal") and (max_age or 0) > result.matrix.true_ages[-1]:
        lines = _uncut_lines(kind, given, max_age) or lines
    if write:
        result.matrix.write(write, overwrite=flags["overwrite"])
        shared.tell(f"Wrote {write}.")
    if lines:
        print(lines, end="")
        shared.tell(*(f"Warning: {w}" for w in (*result.warnings, *result._synthesis_cautions())))
        raise typer.Exit(0 if result.ok else 1)
    shared.finish(result, flags)


def _span(text: str | None) -> range | None:
    if text is None:
        return None
    ends = re.fullmatch(r"\s*(\d{1,9})\s*[:-]\s*(\d{1,9})\s*", text)
    if not ends or int(ends[1]) > int(ends[2]):
        raise InputError(f"--ages takes FIRST:LAST, such as 1:6, not {text!r}.")
    return range(int(ends[1]), int(ends[2]) + 1)


def _from_parameters(kind: str, ages: range | None, given: dict[str, Any]) -> Any:
    from jaxgrowth.ageing.matrix.matrix import AgeingMatrix

    if kind not in _KINDS:
        raise unknown("--kind", kind, _KINDS)
    constructor, needed, optional = _KINDS[kind]
    if extra := [name for name in given if name not in (needed, *optional)]:
        raise InputError(
            f"--kind {kind} takes no --{extra[0]}." + f" It needs --{needed}." * bool(needed)
        )
    if ages is None or (needed and needed not in given):
        raise InputError(f"--kind {kind} needs --{needed if ages else 'ages FIRST:LAST'}.")
    values = {k: v if k == "longevity" else shared.numbers(f"--{k}", v) for k, v in given.items()}
    return getattr(AgeingMatrix, constructor)(ages, **values)


def _uncut_lines(kind: str, given: dict[str, Any], max_age: Any) -> str | None:
    """From the formula itself, with room for every read. None if its parameters are by age."""
    from jaxgrowth.ageing.data.reads import OLDEST
    from jaxgrowth.ageing.matrix import synthesis

    if any("," in str(value) for value in given.values()) or max_age > OLDEST // 4:
        return None
    # A normal read is the same at any age, so ages far from 0 can stand in for those near it.
    ages, later = range(1, OLDEST + 1), (OLDEST // 2) * (kind == "normal")
    matrix = _from_parameters(kind, ages, {k: v for k, v in given.items() if k != "longevity"})
    own = ages[max(later - 1, 0) : later + max_age]
    mean, sd = synthesis.nearest_normal(matrix.select(own, ages).probabilities, tuple(ages))
    true = tuple(age - later for age in own)
    return synthesis.lines(*synthesis.from_zero(mean - later, sd, true, max_age))


def _counted(file: Path, columns: list[str], ages: range | None, **reading: Any) -> Any:
    from jaxgrowth.ageing.data.files import read_columns
    from jaxgrowth.ageing.matrix.matrix import AgeingMatrix

    table = read_columns(file, columns, **reading)
    shared.tell(*table.notes[:-1], "True ages from {}; reads from {}.".format(*table.columns))
    shared.tell(*(f"Warning: {line}" for line in table.warnings))
    return AgeingMatrix.empirical(table.reads[:, 0], table.reads[:, 1], ages)


def add_to(app: typer.Typer) -> None:
    text = "Agreement between reads, the reader model, and ageing-error matrices."
    ageing = typer.Typer(help=text, no_args_is_help=True, rich_markup_mode=None)
    ageing.command()(agreement)
    ageing.command()(readers)
    ageing.command()(matrix)
    app.add_typer(ageing, name="ageing")
