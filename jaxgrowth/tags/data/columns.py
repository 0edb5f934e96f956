"""Which columns of a tag table hold what, when their names leave no doubt."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, vocabulary
from jaxgrowth.tables.cells import fold, is_missing_number, key, listing
from jaxgrowth.tables.units import LENGTHS, TIMES

_FIRST = (
    "(1|1st|first|rel|rls|releas(e|ed|ing)|tag(ged|ging)?|mark(ed|ing)?|init(ial)?|start|begin"
    "|deploy(ed|ment)?|(?<!re)cap(t|tured?)?|before|orig(inal)?|marcado|marcaje|marquage"
    "|liberacion|inicial|merking|merke|markierung)"
)
_SECOND = (
    "(2|2nd|second|rec|rcp?|recap(t|tured?|tura)?|recov(ery|ered)?|ret(urn(ed)?)?|recaught|final"
    "|last|end|after|recap(ture)?1|(1st|first)recap(ture)?|gjenfangst|wiederfang)"
)
_LINK = "(at|on|of|when|de|al?|au|ala|ved|beim?)?"
_LENGTH = f"({vocabulary.LENGTH}|{vocabulary.OTHER_LENGTH})"
_LENGTH_UNIT = f"(in)?({'|'.join(LENGTHS.spellings.values())})?"
_TIME = (
    "(date(time)?|dat|time|t|dec(imal)?(date|year|yr)|(year|yr)(dec(imal)?|frac(tion)?)|fecha"
    "|dato|s?datum)"
)
_ANY_TIME_UNIT = f"({'|'.join(TIMES.spellings.values())})"
_LIBERTY = "((at|of|en)?(lib(erty|ertad|erte)?|large)|out|free|elapsed|between|diff(erence)?)"
_TIMES = "(time|t|days?|weeks?|months?|years?|yrs?|dias|jours|tiempo)"


def _event(thing: str, event: str, unit: str) -> str:
    return f"({thing}{_LINK}{event}|{event}{thing}){unit}|{thing}{unit}{_LINK}{event}"


_IN_TIME = (
    f"((in)?(dec(imal)?)?{_ANY_TIME_UNIT}?|value|utc|gmt|local|(mmdd|ddmm)y{{2,4}}|y{{4}}mmdd)"
)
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
    f"{_LABEL}(fish|ind(iv)?|individual|animal|specimen|marca|marque|merke|marke"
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

_MARKED = "(new(tag|fish|mark|capture)?|(new|first|initial)(capture|release)|redeploy(ed|ment)?)"
_NTH_CAPTURE = "(capture|cap|encounter)(no|nr|num|number|seq|sequence|order)"
_MOST_EVENTS = 8
RELEASE, RECAPTURE = 1, 2

Roles = Mapping[str, tuple[str, ...]]


def chosen_columns(table: Table, named: Mapping[str, str | None]) -> dict[str, tuple[str, ...]]:
    """The column for each role that the table can fill. A date may be a year, a month and a day.

    A table with one row a capture has only `l1` and `t1`.
    """
    roles = {role: named_columns(table, name) for role, name in named.items() if name}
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
        if role == "t1" and "l1" in roles:  # as with a date of marking and another of release
            event = vocabulary.words(roles["l1"][0])[:1]
            found = [name for name in found if vocabulary.words(name)[:1] == event] or found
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

    found = _named(pattern, [name for name in names if "%" not in name])
    if role[0] == "t":
        return [name for name in found if not is_no_date(name)]
    return _one_length(table, found) if role[0] == "l" else found


def _one_length(table: Table, names: list[str]) -> list[str]:
    """A length is preferred to an empty column, a size or a class, and ICCAT's ReLenCM to the
    ReLen that it was converted from."""
    names = [n for n in names if not all(map(is_missing_number, table.distinct(n)[0]))] or names
    others = vocabulary.named(names, ".*(size|class).*")
    names = [name for name in names if name not in others] or names
    stems = {"".join(vocabulary.words(name)[:-1]) for name in names if LENGTHS.in_heading(name)}
    return LENGTHS.one_of(table, [name for name in names if key(name) not in stems])


def tag_columns(names: Sequence[str]) -> list[str]:
    """Those that are named for a fish or its tag."""
    return _named(_TAG, names)


def later_lengths(names: list[str]) -> list[str]:
    """Those that are named for the length at a second recapture."""
    return _named(_THIRD, names)


def events_in(table: Table) -> tuple[str, np.ndarray]:
    """The first column that tells releases from recaptures, or ""; and for each row RELEASE,
    RECAPTURE or 0."""
    for name in table.others([]):
        texts, codes = table.distinct(name)
        if len(texts) > _MOST_EVENTS:
            continue
        events = np.array([_event_of(key(name), text) for text in texts])
        if {RELEASE, RECAPTURE} <= set(events.tolist()):
            return name, events[codes]
    return "", np.zeros(len(table), int)


def _event_of(column: str, text: str) -> int:
    """A cell is a word or a phrase for the event, its initial, the capture's number, or the answer
    to a heading such as `recap`."""
    cell = key(text)
    if re.fullmatch(_NTH_CAPTURE, column) and re.fullmatch("[1-9]", cell):
        return RELEASE if cell == "1" else RECAPTURE
    for event, other, words in ((RECAPTURE, RELEASE, _SECOND), (RELEASE, RECAPTURE, _MARKED)):
        if re.fullmatch(f"(is|was)?{words}(yn|flag|code|status)?", column) and len(column) > 2:
            if re.fullmatch("y(es)?|t(rue)?|1", cell):
                return event
            if re.fullmatch("no?|f(alse)?|0", cell):
                return other
    of_events = re.search("event|type|status|capture|encounter|action|mark|record|^code$", column)
    if len(cell) == 1 and of_events:
        return {"r": RECAPTURE, "m": RELEASE, "t": RELEASE, "n": RELEASE}.get(cell, 0)
    if len(cell) < 3 or not cell[0].isalpha():
        return 0
    # A fish that is "recaptured and released" is no new one.
    tried = [cell, *(word for word in vocabulary.words(text) if of_events and len(word) > 2)]
    for event, pattern in ((RECAPTURE, _SECOND), (RELEASE, f"{_FIRST}|{_MARKED}")):
        if any(re.fullmatch(pattern, word) for word in tried):
            return event
    return 0


def _named(pattern: str, names: Sequence[str]) -> list[str]:
    plain = {name: key(name.replace("\u0394", "delta")) for name in names if len(name) < 60}
    # ICCAT starts a name with Re for the release, where it has another with Rc for the recovery.
    paired = {f"re{letters[2:]}" for letters in plain.values() if letters.startswith("rc")}
    plain = {name: f"release{k[2:]}" if k in paired else k for name, k in plain.items()}
    return [name for name, letters in plain.items() if re.fullmatch(pattern, letters)]


def _date_parts(event: str, names: list[str]) -> tuple[str, ...]:
    """The year, and as much as there is of the month and the day."""
    parts: list[str] = []
    for part in _PARTS:
        if len(found := _named(_event(part, event, ""), names)) != 1:
            break
        parts += found
    return tuple(parts)


def named_columns(table: Table, given: str | Sequence[str]) -> tuple[str, ...]:
    """The columns of a flag that takes COL or COL,COL, or of a list."""
    if isinstance(given, str):
        given = [given] if given in table else given.split(",")
    return tuple(map(table.column, given))


def _pair(table: Table, ending: str) -> list[str]:
    """The columns that say this of the length at release and of that at recapture, if both do."""
    patterns = (
        f"{_event(_LENGTH + ending, event, '')}|{_LENGTH}{event}{ending}"
        for event in (_FIRST, _SECOND)
    )
    found = [_named(pattern, list(table.columns)) for pattern in patterns]
    return [names[0] for names in found] if all(len(names) == 1 for names in found) else []


def unit_columns(table: Table) -> list[str]:
    """The columns that name the unit of each length, at release and at recapture."""
    return _pair(table, "?(units?|uom)")


def type_columns(table: Table) -> list[str]:
    """The columns that say which length was measured, at release and at recapture."""
    return _pair(table, "(meas(ure(ment)?)?)?type(code)?")


def time_unit_in(name: str) -> str:
    """The unit of time that a column's name gives, as in `days_out` or `DAL`, or ""."""
    words = [word for word in vocabulary.words(name) if not word.isdigit()]
    words = [word[0] if re.fullmatch("[dy]al", word) else word for word in words]
    units = {TIMES.of(word) for word in words if len(word) > 1 or word == words[-1]}
    return next((unit for unit in TIMES.sizes if unit in units or unit[:-1] in key(name)), "")


def date_order_in(name: str) -> str | None:
    """The order that a heading such as `Mark Date MMDDYYYY` gives."""
    form = re.search("(mmdd|ddmm)yy", key(name))
    return form and {"mmdd": "month-first", "ddmm": "day-first"}[form[1]]
