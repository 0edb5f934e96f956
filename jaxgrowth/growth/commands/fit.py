"""`jaxgrowth fit`."""

from typing import Annotated

import typer

from jaxgrowth.console import shared
from jaxgrowth.growth.commands import flags as growth

Intervals = Annotated[str, typer.Option(metavar="NAME", help="wald, profile or bootstrap.")]
Replicates = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For the bootstrap.")]


def run(
    file: growth.File,
    length: growth.Length = None,
    age: growth.Age = None,
    known_age: growth.KnownAge = None,
    fraction: growth.Fraction = None,
    fish_id: shared.FishId = None,
    reader: shared.Reader = None,
    by: growth.By = None,
    share: growth.Share = None,
    where: shared.Where = None,
    sheet: shared.SheetName = None,
    curve: growth.Curve = None,
    error: growth.Error = None,
    variance: growth.Variance = None,
    ages: growth.Ages = None,
    true_age: growth.TrueAge = None,
    age_window: growth.AgeWindow = None,
    read_error: growth.ReadError = None,
    read_cv: growth.ReadCv = None,
    read_cv_by_age: growth.ReadCvByAge = False,
    read_cv_by_column: growth.ReadCvByColumn = False,
    read_bias: growth.ReadBias = False,
    read_offset: growth.ReadOffset = None,
    matrix: growth.Matrix = None,
    integrate: growth.Integrate = None,
    unaged: growth.Unaged = None,
    unaged_lengths: growth.UnagedLengths = None,
    min_length: growth.MinLength = None,
    max_length: growth.MaxLength = None,
    selectivity: growth.Selectivity = None,
    reference_ages: growth.ReferenceAges = None,
    intervals: Intervals = "wald",
    replicates: Replicates = 1000,
    seed: Seed = 0,
    fix: shared.Fix = None,
    start: shared.Start = None,
    json: shared.Json = False,
    out: shared.Out = None,
    save: shared.Save = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Fit a growth curve by maximum likelihood."""
    flags = dict(locals())
    values = {"fix": shared.pairs("--fix", fix), "start": shared.pairs("--start", start)}
    shared.begin(out, overwrite, save)
    from jaxgrowth.results.calls import fit
    from jaxgrowth.results.intervals import check

    check(intervals, replicates, seed)
    model, fish = growth.model_from(flags), growth.data_from(flags)
    result = fit(model, fish, share=growth.share_from(flags), **values)
    if intervals != "wald":
        result = result._with_intervals(intervals, replicates, seed)
    shared.finish(result, json, out, overwrite, save)
