"""`jaxgrowth ageing`."""

import typer

from jaxgrowth.ageing.commands import matrix, reads


def add_to(app: typer.Typer) -> None:
    text = "Agreement between reads, the reader model, and ageing-error matrices."
    ageing = typer.Typer(help=text, no_args_is_help=True, rich_markup_mode=None)
    ageing.command()(reads.agreement)
    ageing.command()(reads.readers)
    ageing.command("matrix")(matrix.run)
    app.add_typer(ageing, name="ageing")
