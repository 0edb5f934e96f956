"""Which columns of a tag table hold what, when their names leave no doubt."""

import re
from collections.abc import Mapping

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table
from jaxgrowth.tables.cells import fold, is_missing_number, key, listing
from jaxgrowth.tables.units import LENGTHS, TIMES

_FIRST = (
    "(1|1st|first|rel|rls|releas(e|ed|ing)|tag(ged|ging)?|mark(ed|ing)?|init(ial)?|start|begin"
    "|deploy(ed|ment)?|(?<!re)cap(t|tured?)?|before|orig(inal)?|marcado|marcaje|marquage"
    "|liberacion|inicial)"
)
_SECOND = (
    "(2|2nd|second|rec|rcp|recap(t|tured?|tura)?|recov(ery|ered)?|ret(urn(ed)?)?|recaught|final"
    "|last|end|after|recap(ture)?1|(1st|first)recap(ture)?)"
)
_LINK = "(at|on|of|de|when)?"
_LENGTH = (
    "(fish|body|total|fork|standard|straight|curved|carapace|shell|[tfs]l?)?"
    "(length|len|lgth|lngt|size|[tfsc]?l|pcl|[cs]fl|ljfl|[cs]cl|cw|talla|longitud|longueur|taille)"
)
_LENGTH_UNIT = "(in)?(mm|cm|m|in|inch|inches|(milli|centi)?met(er|re)s)?"
_TIME = "(date(time)?|dat|time|t|dec(imal)?(date|year|yr)|(year|yr)(dec(imal)?|frac(tion)?)|fecha)"
_ANY_TIME_UNIT = f"({'|'.join(TIMES.spellings.values())})"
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
# Names that do not say which capture they are of.
_CAUGHT = "(capture|cap|catch|sample|sampling|encounter|event|survey|observation|obs)?"
_BARE = {
    "l": f"{_CAUGHT}{_LENGTH}{_LENGTH_UNIT}",
    "t": f"{_CAUGHT}{_TIME}(of)?{_CAUGHT}(caught|captured|sampled)?{_IN_TIME}",
}
_THIRD = _event(_LENGTH, "(3|3rd|third|recap(ture)?2|(2nd|second)recap(ture)?)", _LENGTH_UNIT)
_LABEL = "(id|no|nr|num|number|code)?"
_TAG = (
    f"{_LABEL}(fish|ind(iv)?|individual|animal|specimen|marca|marque"
    f"|(pit|floy|tbar|dart|acoustic|primary)?(tag|pit|floy)1?){_LABEL}1?|u?id"
)
_NO_DATE = re.compile(r"y(es)?|no?|t(rue)?|f(alse)?|x|[01]|\d\d?:\d\d(:\d\d)?( ?[ap]m)?")
_PARTS = ("(year|yr|yyyy)", "(month|mon|mo)", "(day|dd)")
_MEANINGS = {
    "l1": "length at release",
    "l2": "length at recapture",
    "dt": "time at liberty",
    "t1": "date of release",
    "t2": "date of recapture",
    "increment": "growth increment",
}

Roles = Mapping[str, tuple[str, ...]]


def chosen_columns(table: Table, named: Mapping[str, str | None]) -> dict[str, tuple[str, ...]]:
    """The column for each role that the table can fill. A date may be a year, a month and a day.

    A table with one row a capture has only `l1` and `t1`.
    """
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
    if captures := _of_captures(table, roles, rest):
        return captures
    for role in _NAMES:
        if role in roles or (role == "dt" and dated) or (role == "increment" and "l2" in roles):
            continue
        found = _candidates(table, role, _NAMES[role], rest)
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
        elif role in ("t1", "t2") and (
            parts := _date_parts(_FIRST if role == "t1" else _SECOND, rest)
        ):
            roles[role] = parts
        rest = [name for name in rest if name not in roles.get(role, ())]
    for role, other in (("l1", "l2"), ("l2", "l1"), ("t1", "t2"), ("t2", "t1")):
        # Beside recapture_length, plain length is that at release.
        spare = "increment" if role == "l2" else "dt" if role[0] == "t" else role
        if other in roles and not roles.keys() & {role, spare}:
            roles |= {role: bare} if (bare := _bare(table, role[0], rest)) else {}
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


def _of_captures(table: Table, roles: Roles, rest: list[str]) -> dict[str, tuple[str, ...]]:
    """The length and the date, if the table has just one of each."""
    second = any(_candidates(table, role, _NAMES[role], rest) for role in ("l2", "t2"))
    if second or roles.keys() - {"l1", "t1"}:
        return {}
    found = {role: roles.get(role) or _bare(table, role[0], rest) for role in ("l1", "t1")}
    used = [name for names in found.values() for name in names]
    others = [name for name in rest if name not in used]
    if not all(found.values()) or _named(_NAMES["l1"], others):
        return {}
    # Without tags, a length with its growth and its time at liberty is a whole recapture.
    whole = _named(_NAMES["increment"], others) and _named(_NAMES["dt"], others)
    tagged = any(len(table.distinct(name)[0]) < 0.8 * len(table) for name in tag_columns(others))
    return {} if whole and not tagged else found


def _bare(table: Table, kind: str, names: list[str]) -> tuple[str, ...]:
    """The only length ("l") or date ("t") whose name is of no particular capture."""
    found = _candidates(table, kind, _BARE[kind], names)
    if not found and kind == "t":
        return _date_parts(_CAUGHT, names)
    return (table.column(found[0]),) if len(found) == 1 else ()


def _candidates(table: Table, role: str, pattern: str, names: list[str]) -> list[str]:
    """A column of yes and no, or of times of day, is no date, whatever it is called."""

    def is_no_date(name: str) -> bool:
        texts = [fold(t) for t in table.distinct(name)[0][:50] if not is_missing_number(t)]
        return all(map(_NO_DATE.fullmatch, texts)) and key(name) not in ("t1", "t2")

    return [name for name in _named(pattern, names) if role[0] != "t" or not is_no_date(name)]


def tag_columns(names: list[str]) -> list[str]:
    """Those that are named for a fish or its tag."""
    return _named(_TAG, names)


def later_lengths(names: list[str]) -> list[str]:
    """Those that are named for the length at a second recapture."""
    return _named(_THIRD, names)


def event_of(text: str) -> int:
    """1 if a cell is a word for a release, 2 if for a recapture, and otherwise 0."""
    word = key(text) if len(text) > 2 and text[0].isalpha() else ""
    return 2 * bool(re.fullmatch(_SECOND, word)) or int(bool(re.fullmatch(_FIRST, word)))


def _named(pattern: str, names: list[str]) -> list[str]:
    plain = {name: key(name.replace("\u0394", "delta")) for name in names if len(name) < 60}
    return [name for name, letters in plain.items() if re.fullmatch(pattern, letters)]


def _date_parts(event: str, names: list[str]) -> tuple[str, ...]:
    """The year, and as much as there is of the month and the day."""
    parts: list[str] = []
    for part in _PARTS:
        if len(found := _named(_event(part, event, ""), names)) != 1:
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
    return LENGTHS.of(words[-1]) if len(words) > 1 else ""


def time_unit_in(name: str) -> str:
    """The unit of time that a column's name gives, as in `days_out` or `DAL`, or ""."""
    words = [word[0] if re.fullmatch("[dy]al", word) else word for word in _words(name)]
    words = [word for word in words if len(word) > 1 or word == words[-1]]
    for unit, form in TIMES.spellings.items():
        if unit[:-1] in key(name) or any(re.fullmatch(form, word) for word in words):
            return unit
    return ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
