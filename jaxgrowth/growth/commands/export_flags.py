"""The flags for lines for Stock Synthesis."""

from collections.abc import Mapping
from typing import Annotated, Any

from jaxgrowth.console import shared
from jaxgrowth.console.flags import OUTPUT, flag, heading, switch
from jaxgrowth.errors import InputError


@heading(OUTPUT)
class Synthesis:
    stock_synthesis: Annotated[
        bool, switch("--stock-synthesis", "Print only the lines for SS3's control and data files.")
    ] = False
    max_age: Annotated[
        int | None, flag("AGE", "The oldest age in those lines: the SS3 model's Nages.")
    ] = None
    sexes: Annotated[
        str | None, flag("F=2,M=1", "For those lines: the label of each sex, if it is a code.")
    ] = None
    units: Annotated[
        str | None, flag("mm,g", "For those lines: of length and weight, if the file has none.")
    ] = None


def check(flags: Mapping[str, Any]) -> None:
    """Refuse flags that do not go together."""
    if flags["stock_synthesis"] and flags["json"]:
        raise InputError("--stock-synthesis goes without --json. --out writes both.")
    if flags["stock_synthesis"] and flags.get("formula"):
        raise InputError(
            "--stock-synthesis takes one curve for each sex, and no formula. Use --by."
        )
    if flags["max_age"] is not None and not flags["stock_synthesis"]:
        raise InputError("--max-age needs --stock-synthesis.")


def prepared(fish: Any, flags: Mapping[str, Any]) -> Any:
    """Growth's fish, or their groups, with their ages in years if the lines are wanted."""
    from jaxgrowth.growth.data.ages import in_years
    from jaxgrowth.growth.data.groups import Groups

    if isinstance(fish, Groups):
        check_sexes(flags, {k: g for k, g in fish.groups.items() if k != fish.unknown}, fish.by)
        return fish.mapped(in_years) if flags["stock_synthesis"] else fish
    check_sexes(flags, {"": fish}, "")
    return in_years(fish) if flags["stock_synthesis"] else fish


def check_sexes(flags: Mapping[str, Any], groups: Mapping[str, Any], by: str) -> None:
    """Ask which sex is which before any long work. `groups` are `GrowthData`, by label."""
    from jaxgrowth.growth.data.sexes import sexes_of
    from jaxgrowth.tables.units import named_units

    named_units(flags["units"])
    if flags["stock_synthesis"] or flags["sexes"]:
        sexes_of(groups, by, flags["sexes"])


def finish(result: Any, flags: Mapping[str, Any]) -> None:
    """As `shared.finish`, with the lines in place of the tables if they were asked for."""
    from jaxgrowth.growth.results.exports import Settings

    settings, text = Settings(flags["max_age"], flags["sexes"], flags["units"]), None
    if flags["stock_synthesis"] or any(settings):
        result = result._exporting(settings)
    if flags["stock_synthesis"] and result.ok:
        text, warnings = result._lines(settings)
        shared.tell(*(f"Warning: {notice}" for notice in warnings))
    shared.finish(result, flags, instead=text)
