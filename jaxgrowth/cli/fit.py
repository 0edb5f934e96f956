"""`jaxgrowth fit`."""

from jaxgrowth.cli import growth_flags as growth
from jaxgrowth.cli import shared


def run(
    file: growth.File,
    length: growth.Length = None,
    age: growth.Age = None,
    known_age: growth.KnownAge = None,
    fraction: growth.Fraction = None,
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
    from jaxgrowth.api.calls import fit

    result = fit(growth.model_from(flags), growth.data_from(flags), **values)
    shared.finish(result, json, out, overwrite, save)
