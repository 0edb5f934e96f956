"""`jaxgrowth ageing`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxgrowth.ageing.commands import matrix as ageing_matrix
from jaxgrowth.console import shared
from jaxgrowth.errors import InputError

app = typer.Typer(
    help="Agreement between reads, the reader model, and ageing-error matrices.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Age = Annotated[
    str | None,
    typer.Option(metavar="COL,COL[,...]", help="The columns of reads. Guessed when obvious."),
]


@app.command()
def agreement(
    file: Annotated[Path, typer.Argument(help="A table with one row a fish.")],
    age: Age = None,
    fish_id: shared.FishId = None,
    reader: shared.Reader = None,
    where: shared.Where = None,
    sheet: shared.SheetName = None,
    json: shared.Json = False,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Precision, and tests of bias, between repeated reads."""
    from jaxgrowth.ageing.results.agreement import agreement

    rows = shared.pairs("--where", where)
    result = agreement(
        file,
        age=shared.names(age),
        where=rows,
        sheet=sheet,
        fish_id=shared.names(fish_id),
        reader=reader,
    )
    shared.finish(result, json, out, overwrite)


@app.command()
def readers(
    file: Annotated[
        Path, typer.Argument(help="A table with one column a reader, or an AgeingError .dat file.")
    ],
    age: Age = None,
    fish_id: shared.FishId = None,
    reader: shared.Reader = None,
    known_age: Annotated[
        str | None, typer.Option(metavar="COL", help="A column of known ages; it may have gaps.")
    ] = None,
    spec: Annotated[
        Path | None, typer.Option(metavar="F.spc", help="An AgeingError specification file.")
    ] = None,
    bias: Annotated[
        str | None,
        typer.Option(
            metavar="OPTION[,...]",
            help="none, linear or curved: one, or one for each reader. Default: the best by AIC.",
        ),
    ] = None,
    sd: Annotated[
        str | None,
        typer.Option(
            metavar="OPTION[,...]",
            help="constant-cv, linear-sd, linear-cv, curved-sd, curved-cv, spline, piecewise or "
            "exact; in a list, -1 copies reader 1. Default: the best by AIC.",
        ),
    ] = None,
    unbiased: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The reader taken as unbiased. Default: the first."),
    ] = None,
    knots: Annotated[
        str | None, typer.Option(metavar="AGE,AGE[,...]", help="For spline and piecewise.")
    ] = None,
    max_age: Annotated[
        int | None, typer.Option(metavar="AGE", help="The oldest true age. Default: oldest read.")
    ] = None,
    where: shared.Where = None,
    sheet: shared.SheetName = None,
    fix: shared.Fix = None,
    start: shared.Start = None,
    save: shared.Save = None,
    json: shared.Json = False,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Estimate each reader's bias and imprecision (Punt et al. 2008)."""
    if spec and (bias or sd or unbiased or knots):
        raise InputError("--spec sets every option: drop --bias, --sd, --unbiased and --knots.")
    values = {"fix": shared.pairs("--fix", fix), "start": shared.pairs("--start", start)}
    shared.begin(out, overwrite, save)
    from jaxgrowth.ageing.data.files import read_ages
    from jaxgrowth.ageing.model.options import Readers
    from jaxgrowth.results.calls import fit

    options = {"bias": _choice(bias), "sd": _choice(sd), "knots": shared.names(knots) or ()}
    model = Readers.read(spec) if spec else Readers(**options, unbiased=unbiased)
    data = read_ages(
        file,
        age=shared.names(age),
        known_age=known_age,
        max_age=max_age,
        where=shared.pairs("--where", where),
        sheet=sheet,
        fish_id=shared.names(fish_id),
        reader=reader,
    )
    shared.finish(fit(model, data, **values), json, out, overwrite, save)


def _choice(text: str | None) -> Any:
    return shared.names(text) if text and "," in text else text


app.command("matrix")(ageing_matrix.run)
