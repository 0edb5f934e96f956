"""`jaxgrowth fit`, `sample`, `compare` and `plan`."""

import typer

from jaxgrowth.growth.commands import compare, fit, plan, sample


def add_to(app: typer.Typer) -> None:
    for name, command in {"fit": fit, "sample": sample, "compare": compare, "plan": plan}.items():
        app.command(name)(command.run)
