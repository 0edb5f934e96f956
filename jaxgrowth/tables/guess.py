"""What the columns hold, when the header leaves no doubt: lengths, ages and counts, and what shows
a table to mix things that one curve should not, such as species or kinds of length."""

import re
from collections.abc import Collection, Sequence

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, vocabulary
from jaxgrowth.tables.cells import key, listing
from jaxgrowth.tables.counts import names_a_count
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.units import LENGTHS, TIMES

# A whole name must be made of known words, so that "stage" and "true_age" are not reads.
_COUNT = re.compile(r"(counts?|n|no|num|numbers?|freq|frequency)(of)?(fish|unaged)?")
_AGE_UNIT = f"((in)?({'|'.join(TIMES.spellings.values())}))?"
_STRUCTURE = r"(oto|otoliths?|scales?|spines?|finrays?|vertebrae?)"
_AGE = re.compile(
    rf"(fish|final|consensus|est|estimated|obs|observed|decimal|{_STRUCTURE})?"
    rf"(age|read|reading|reader|ager|ageread|agereading|agereader|readage|readerage)+"
    rf"(final|consensus|est|{_STRUCTURE})?{_AGE_UNIT}"
)

# Tried only when no name is English, so that a translation beside it raises no doubt.
_OTHER_AGE = re.compile(
    r"(edad|idade|alter|alder|leeftijd|(age|winter)?rings|annuli|lectura|lecture|lesung)"
    + _AGE_UNIT
)
_AGE_WORD = rf"(fish|{_STRUCTURE})?(age|read|reading|reader|ager)*{_AGE_UNIT}"
_FINAL = re.compile(
    rf"{_AGE_WORD}(final|consensus|agreed|resolved|reconciled|modal|best){_AGE_WORD}"
)
_FIRST = re.compile(rf"{_AGE_WORD}(first|1st|primary|original|initial){_AGE_WORD}")
_LATER = re.compile(
    rf"{_AGE_WORD}(second(ary)?|2nd|third|3rd|test(er)?|check|q[ac]|re|repeat|double|control"
    rf"|verif(y|ied|ication)){_AGE_WORD}"
)

_SPECIES = re.compile(
    r"(pacfin|race|fao|fish|agency|valid)?"
    r"(species|spp?|spec(?=code)|spid|svspp|taxon|taxa|aphia|itis|tsn|especies?|espece|specie|art"
    r"|soort|latin|fao(?=code)|(scientific|sci|latin|common|com)name)"
    r"(common|scientific)?(code|cd|id|name|no|worms)?"
)
_LENGTH_TYPE = re.compile(r"(fish)?(length|len|lngt)(meas|measure|measurement)?type(code|desc)?")


def is_final_age(name: str) -> bool:
    """Whether a column is named as the age that was settled on after the reads."""
    return _names_an_age(_FINAL, name)


def is_later_read(name: str) -> bool:
    """Whether a column is named as a second or later read, such as `test_age` or `reread`."""
    return _names_an_age(_LATER, name)


def _names_an_age(pattern: re.Pattern[str], name: str) -> bool:
    return len(name) < 40 and bool(
        pattern.fullmatch(key(name)) and re.search("age|read", key(name))
    )


def guess_length_column(table: Table, way_out: str = "--length COLUMN") -> str:
    """The only column named like a length."""
    english = re.compile(vocabulary.LENGTH + LENGTHS.ending)
    found = [c for c in table.columns if english.fullmatch("".join(_split(c)[0]))]
    found = found or vocabulary.named(table.columns, vocabulary.OTHER_LENGTH + LENGTHS.ending)
    found = LENGTHS.one_of(table, found)
    if len(found) == 1:
        return found[0]
    raise _ask(table, found, "length", way_out)


def guess_count_column(table: Table, others: Collection[str]) -> str | None:
    """The column of a frequency table that counts fish; None if it has only `others`."""
    rest = [c for c in table.columns if c not in others]
    found = [c for c in rest if _COUNT.fullmatch(key(c))] or list(filter(names_a_count, rest))
    if len(found) == 1 or not rest:
        return found[0] if found else None
    raise InputError(
        f"{table.name}: which column counts the fish is not clear among {listing(rest, 40)}. "
        "Call it 'count'."
    )


def guess_age_columns(table: Table) -> tuple[str, ...]:
    """The only column named like an age, or a set of reads such as Read1, Read2, Read3.

    A final age is passed over where the table has the reads that it was settled from.
    """
    stems = {c: stem for c in table.columns if (stem := _age_stem(c))}
    stems = stems or {c: "age" for c in table.columns if is_final_age(c)}
    reads = {c: stem for c, stem in stems.items() if not is_final_age(c)}
    later = list(filter(is_later_read, table.columns))
    first = [c for c in table.columns if _names_an_age(_FIRST, c) and not key(c).endswith("reader")]
    if later and len(first) == 1 and not reads:
        return (table.column(first[0]),)
    stems = reads if reads and len(reads) + len(later) > 1 else stems
    if not stems:
        plain = {c: "".join(_split(c)[0]) for c in table.columns}
        stems = {c: stem for c, stem in plain.items() if _OTHER_AGE.fullmatch(stem)}
    found = [c for c in table.columns if c in stems]
    if len(found) == 1 and _is_age_alone(found[0]):
        return (table.column(found[0]),)
    if len(set(stems.values())) == 1 and _are_reads(found):
        # In order of their names, so that the first read is first wherever its column is.
        found.sort(key=lambda c: [word.zfill(9) for word in vocabulary.words(c)])
        return tuple(table.column(c) for c in found)
    if len(found) > 1 and len(same := TIMES.one_of(table, found)) == 1:
        years = [name for name in found if TIMES.stated(table, name) == "years"]
        return (table.column((years or same)[0]),)
    way_out = "--age COLUMN, or --age COLUMN,COLUMN for repeated reads"
    way_out += ". A final age is not another read" * any(map(is_final_age, found))
    raise _ask(table, found + later * bool(found), "age", way_out)


def _are_reads(names: list[str]) -> bool:
    """Whether names with one stem are told apart by numbers, or by letters from A."""
    if len(names) < 2 or any(re.fullmatch(r"age0+", "".join(vocabulary.words(n))) for n in names):
        return False  # age0, age1, age2... across a table are age classes.
    letters = ["".join(_split(n)[0]).removeprefix(_age_stem(n) or "") for n in names]
    if len(set(letters)) > 1:
        return all(letters) and "a" in letters  # Not age_d and age_m.
    return all(_split(n)[1] for n in names)


def _split(name: str) -> tuple[list[str], list[str]]:
    """A name's words, and its numbers."""
    words = vocabulary.words(name)
    return [w for w in words if not w.isdigit()], [w for w in words if w.isdigit()]


def _age_stem(name: str) -> str | None:
    """The name of an age column without the number or letter of the read; None for others."""
    words, numbers = _split(name)
    if "%" in name:
        return None
    whole = "".join(words)
    if whole == "r":
        return whole if numbers else None
    # A letter names a reader (readerA, READERB, age_b), unless it is a unit (age_y).
    stem = "".join(w for i, w in enumerate(words) if len(w) > 1 or w == "y" or i == 0)
    for candidate in (
        stem,
        re.sub(r"(?<=reader)[a-z]$|(?<=ager)[a-z]$|(?<=read)[a-d]$", "", whole),
    ):
        if _AGE.fullmatch(candidate):
            # A bare "reader" column says who read the otolith.
            return None if whole in ("reader", "ager", "agereader") and not numbers else candidate
    return None


def _is_age_alone(name: str) -> bool:
    """A lone "read" or "r2" is as likely to count the reads, or to be a statistic."""
    whole = "".join(vocabulary.words(name))
    return "age" in whole or bool(re.match(r"read(ing|er)?1", whole) or _OTHER_AGE.match(whole))


def _ask(table: Table, found: list[str], what: str, flag: str) -> InputError:
    if len(found) > 1:
        problem = f"more than one column could be the {what}: {listing(found)}"
    else:
        problem = f"no column is clearly the {what} among {listing(table.columns, 40)}"
    return InputError(f"{table.name}: {problem}. Choose with {flag}.")


def species_column(table: Table, others: Sequence[str]) -> str:
    """A column among `others` that is named for the species and has several, or ""."""
    return _mixed(table, others, _SPECIES)


def of_species(table: Table, others: Sequence[str]) -> list[Notice]:
    """The warning for a table that pools several species, if it does."""
    if not (species := species_column(table, others)):
        return []
    choice = cells.flag("where", f"{species}={max(table.labels(species).tolist())}")
    finding = f"Several values of {species} are pooled."
    return [Notice("mixed_kinds", finding, f"Choose one as in {choice}.")]


def length_type_column(table: Table, others: Sequence[str]) -> str:
    """A column that says how each length was measured and has several ways, or ""."""
    return _mixed(table, others, _LENGTH_TYPE)


def age_method_column(table: Table, others: Sequence[str]) -> str:
    """A column that says how each fish was aged and has several ways, or ""."""
    unnumbered = [name for name in others if not name[-1].isdigit()]
    return _mixed(table, unnumbered, re.compile(vocabulary.AGE_METHOD))


def _mixed(table: Table, others: Sequence[str], pattern: re.Pattern[str]) -> str:
    for name in others:
        if pattern.fullmatch(cells.key(name)) and len(set(table.labels(name).tolist()) - {""}) > 1:
            return name
    return ""
