"""What people call their columns and their sexes. Every command knows these words.

A pattern for a name is matched against the whole of its `key`: its letters and digits alone.
"""

import re
from collections.abc import Iterable

from jaxgrowth.tables.cells import key, unaccented

LENGTH = (
    "(fish|body|obs|observed)?"
    "((total|tot|fork|standard|std|curved|straight|carapace|shell|mantle|[tfs]l?)?"
    "(length|len|lgth|lngt)(total|fork|standard|[tfs]l|class)?|[tfs]l|l[tf]?|pcl|cfl|ljfl)"
)
OTHER_LENGTH = (
    "((longitud|talla|longueur|taille|la?e?nge|lengde|l\u00e6ngde|langd|lengte|comprimento"
    "|lunghezza)(totale?)?|(fish|body|shell|carapace)?size|shellheight|(carapace|disc)width"
    "|(shell|test)diameter|(total|fork|standard|straight|curved)(size|f?l)|cw|cl|sfl|[cs]cl)"
)
"""Names that are tried only when none is a `LENGTH`, so that one beside it raises no doubt."""
WEIGHT = (
    "(fish|body|total|tot|whole|round|wet|live|ind|indiv|individual|obs|observed)*"
    "(weight|wt|wgt|wght|mass|[btr]?w|peso|poids|gewicht|vekt|vikt)(total|whole|round)?"
)
MATURITY = (
    "(is|fish|ind|individual|sexual|sexually|gonad|macro|macroscopic|functional|biological"
    "|(stage|stade|e?stadi?o)(of|de)?)?"
    "(mat|mature|matured|maturity|maturation|madurez|maduro|maturite|maturidade|reife|modenhet)"
    "(stage|status|state|code|class|yn|01|binary|flag|grad)?|(gonad|reproductive)stage"
)
AGE_METHOD = (
    r"age(ing)?(method|meth|structure|source|prepmet|preparationmethod)(code|name|desc)?\d*"
    r"|(aging|read|reading)(method|structure)\d*"
)

_SEX = re.compile("(?<!es)(?<!sus)sex|gender|geschlecht|kj[o\u00f8]nn|^kon$")
_FEMALE = re.compile("f|fem|females?|hembras?|femelles?|femeas?|weiblich|hunn|\u2640")
_MALE = re.compile("m|mal|males?|machos?|mannlich|hann|\u2642")
_UNSEXED = re.compile(r"[uij?]|un[kdis].*|ind(et.*)?|imm.*|juv.*|not? .*")


def named(names: Iterable[str], pattern: str) -> list[str]:
    """Those of the names that match."""
    return [name for name in names if len(name) < 80 and re.fullmatch(pattern, key(name))]


def words(name: str) -> list[str]:
    """The runs of letters and of digits in a name, in lower case. A capital starts a word."""
    return re.findall(r"[^\W\d_]+|\d+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_a_sex(name: str) -> bool:
    """Whether a column is named for the sex of the fish."""
    return bool(_SEX.search(key(name)))


def sex_of(label: str) -> str:
    """F, M, or U for unsexed; or "" for a label that does not say, such as 1 or 2."""
    text = unaccented(label)
    patterns = {"F": _FEMALE, "M": _MALE, "U": _UNSEXED}
    return next((sex for sex, pattern in patterns.items() if pattern.fullmatch(text)), "")
