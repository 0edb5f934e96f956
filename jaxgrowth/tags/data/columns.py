"""Which columns of a tag table hold what, when their names leave no doubt."""

import re
from collections.abc import Mapping

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table
from jaxgrowth.tables.cells import key, listing
from jaxgrowth.tables.units import unit_of

_FIRST = (
    "(1|1st|first|rel|rls|releas(e|ed|ing)|tag(ged|ging)?|mark(ed|ing)?|init(ial)?|start|begin"
    "|deploy(ed|ment)?|(?<!re)cap(t|tured?)?|before|orig(inal)?|marcado|marcaje|marquage"
    "|liberacion|inicial)"
)
_SECOND = (
    "(2|2nd|second|rec|rcp|recap(t|tured?|tura)?|recov(ery|ered)?|ret(urn(ed)?)?|recaught|final"
    "|last|end|after)"
)
_LINK = "(at|on|of|de|when)?"
_LENGTH = (
    "(fish|body|total|fork|standard|straight|curved|carapace|shell|[tfs]l?)?"
    "(length|len|lgth|lngt|size|[tfsc]?l|pcl|[cs]fl|ljfl|[cs]cl|cw|talla|longitud|longueur|taille)"
)
_LENGTH_UNIT = "(in)?(mm|cm|m|in|inch|inches|(milli|centi)?met(er|re)s)?"
_TIME = "(date(time)?|dat|time|t|dec(imal)?(date|year|yr)|(year|yr)(dec(imal)?|frac(tion)?)|fecha)"
_TIME_UNITS = {
    "years": "years?|yrs?|y|anos|ans",
    "months": "months?|mos?|mon|mths?|meses|mois",
    "weeks": "weeks?|wks?",
    "days": "days?|d|dias|jours|tage",
}
_ANY_TIME_UNIT = f"({'|'.join(_TIME_UNITS.values())})"
_LIBERTY = "((at|of|en)?(lib(erty|ertad|erte)?|large)|out|free|elapsed|between|diff(erence)?)"
_TIMES = "(time|t|days?|weeks?|months?|years?|yrs?|dias|jours|tiempo)"


def _event(thing: str, event: str, unit: str) -> str:
    return f"({thing}{_LINK}{event}|{event}{thing}){unit}|{thing}{unit}{_LINK}{event}"


_IN_TIME = f"(in)?(dec(imal)?)?{_ANY_TIME_UNIT}?"
_NAMES = {
    "l1": _event(_LENGTH, _FIRST, _LENGTH_UNIT) + f"|(l0|lm){_LENGTH_UNIT}",
    "l2": _event(_LENGTH, _SECOND, _LENGTH_UNIT) + f"|lr{_LENGTH_UNIT}",
    "dt": (
        f"((dt|deltat(ime)?|[dtym]al|interval|duration|(elapsed|liberty){_TIMES}?"
        f"|{_TIMES}?(at|en)?(liberty|libertad|large)|{_TIMES}{_LIBERTY}|{_TIMES}(increment|interval))"
        f"{_IN_TIME}|days|weeks|months|years)"
    ),
    "t1": _event(_TIME, _FIRST, _IN_TIME) + "|released|tagged|marked",
    "t2": _event(_TIME, _SECOND, _IN_TIME) + "|recaptured|recovered",
    "increment": (
        f"({_LENGTH}?(growth|(growth)?inc(r|rement)?|gain|change)|d(elta)?{_LENGTH}){_LENGTH_UNIT}"
    ),
}
_PARTS = ("(year|yr|yyyy)", "(month|mon|mo)", "(day|dd)")
_MEANINGS = {
    "l1": "length at release",
    "l2": "length at recapture",
    "dt": "time at liberty",
    "t1": "date of release",
    "t2": "date of recapture",
    "increment": "growth increment",
}


def chosen_columns(table: Table, named: Mapping[str, str | None]) -> dict[str, tuple[str, ...]]:
    """The column for each role that the table can fill. A date may be a year, a month and a day."""
    roles = {
        role: tuple(map(table.column, [name] if name in table else name.split(",")))
        for role, name in named.items()
        if name
    }
    for role, names in roles.items():
        if len(names) > (3 if role in ("t1", "t2") else 1):
            raise InputError(f"--{role} names too many columns: {listing(names)}.")
    used = [name for names in roles.values() for name in names]
    for name in (name for name in used if used.count(name) > 1):
        raise InputError(f"{table.name}: column {name!r} is used twice. Give each column once.")
    rest, dated = [name for name in table.columns if name not in used], {"t1", "t2"} <= roles.keys()
    for role in _NAMES:
        if role in roles or (role == "dt" and dated) or (role == "increment" and "l2" in roles):
            continue
        found = _named(_NAMES[role], rest)
        if role == "dt":  # as in dt and days_at_liberty, which say the same
            found = [name for name in found if key(name) == "dt"] or found
        if len(found) > 1 and not (role in ("t1", "t2") and "dt" in roles):
            flag = "l2" if role == "increment" else role
            raise InputError(
                f"{table.name}: more than one column could be the {_MEANINGS[role]}: "
                f"{listing(found)}. Choose with --{flag} COLUMN."
            )
        if len(found) == 1:
            roles[role] = (table.column(found[0]),)
        elif role in ("t1", "t2") and (parts := _date_parts(role, rest)):
            roles[role] = parts
        rest = [name for name in rest if name not in roles.get(role, ())]
    wanted = {"l1": "l1" in roles, "l2": roles.keys() & {"l2", "increment"}}
    wanted["dt"] = "dt" in roles or {"t1", "t2"} <= roles.keys()
    for role in (role for role, there in wanted.items() if not there):
        raise InputError(
            f"{table.name}: no column is clearly the {_MEANINGS[role]} among "
            f"{listing(table.columns, 40)}. Choose with --{role} COLUMN"
            + ", or give both dates with --t1 and --t2" * (role == "dt")
            + "."
        )
    return {role: roles[role] for role in _NAMES if role in roles}


def _named(pattern: str, names: list[str]) -> list[str]:
    plain = {name: key(name.replace("\u0394", "delta")) for name in names if len(name) < 60}
    return [name for name, letters in plain.items() if re.fullmatch(pattern, letters)]


def _date_parts(role: str, names: list[str]) -> tuple[str, ...]:
    """The year, and as much as there is of the month and the day."""
    parts: list[str] = []
    for part in _PARTS:
        if len(found := _named(_event(part, _FIRST if role == "t1" else _SECOND, ""), names)) != 1:
            break
        parts += found
    return tuple(parts)


def unit_columns(table: Table) -> list[str]:
    """The columns that name the unit of each length, at release and at recapture, if both do."""
    unit = f"{_LENGTH}?(units?|uom)"
    found = [
        _named(f"{_event(unit, event, '')}|{_LENGTH}{event}(units?|uom)", list(table.columns))
        for event in (_FIRST, _SECOND)
    ]
    return [names[0] for names in found] if all(len(names) == 1 for names in found) else []


def length_unit_in(name: str) -> str:
    """The unit that ends a column's name, as in `length_mm` or `FL (cm)`, or ""."""
    words = _words(name)
    return unit_of(words[-1]) if len(words) > 1 else ""


def time_unit_in(name: str) -> str:
    """The unit of time that a column's name gives, as in `days_out` or `DAL`, or ""."""
    words = [word[0] if re.fullmatch("[dy]al", word) else word for word in _words(name)]
    words = [word for word in words if len(word) > 1 or word == words[-1]]
    for unit, form in _TIME_UNITS.items():
        if unit[:-1] in key(name) or any(re.fullmatch(form, word) for word in words):
            return unit
    return ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
