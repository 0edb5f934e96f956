"""Formulas as text and as trees. A formula is parsed here and never handed to Python.

formula    = name {"+" name} "~" part {"+" part}
part       = "1" | "(" "1" "|" name {":" name} ")" | term {"*" term}
term       = variable {":" variable}
variable   = name | function "(" arithmetic ")"
"""

import functools
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables.cells import quoted, tidy

FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
    "I": np.asarray,
}
OPERATORS: Mapping[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_FACTOR = ("factor", "C")

_LONGEST, _MOST_SIGNS, _MOST_CROSSED = 2000, 120, 5
_WORD = r"[\w.\u0300-\u036f%°#]"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\s*{_WORD}))
      | (?P<name>{_WORD}+(?:\ +{_WORD}+)*)
      | (?P<quoted>`[^`]+`|"[^"]+"|'[^']+')
      | (?P<sign>\*\*|\|\||\S)
    )""",
    re.VERBOSE,
)

Tree = Any
"""A column's name, a number, or a tuple of a function or operator and its arguments."""


class Variable(NamedTuple):
    """A column, or a function of columns."""

    text: str
    tree: Tree
    factor: bool = False
    """Whether it is a factor even if it holds numbers."""


Term = tuple[Variable, ...]


class Formula(NamedTuple):
    parameters: tuple[str, ...]
    terms: tuple[Term, ...]
    group: tuple[str, ...]
    """The columns that together name the groups of a random effect, if there is one."""


def columns_in(tree: Tree) -> list[str]:
    """The names of the columns that a tree reads."""
    if isinstance(tree, tuple):
        return [name for branch in tree[1:] for name in columns_in(branch)]
    return [tree] if isinstance(tree, str) else []


def value_of(tree: Tree, column: Callable[[str], np.ndarray]) -> Any:
    """A tree's value, given a way to get each column."""
    if not isinstance(tree, tuple):
        return column(tree) if isinstance(tree, str) else tree
    with np.errstate(all="ignore"):
        return {**FUNCTIONS, **OPERATORS}[tree[0]](*(value_of(b, column) for b in tree[1:]))


@functools.lru_cache(256)
def parse(text: str) -> Formula:
    """A formula's tree, or an error that says where it goes wrong."""
    return _Parser(text).formula()


def reductions(texts: Sequence[str]) -> dict[str, list[str]]:
    """The same formulas with one thing left out, by what that is.

    A term stays while an interaction holds it.
    """
    formulas = [parse(text) for text in texts]
    terms = {(n, frozenset(t)): t for f in formulas for n in f.parameters for t in f.terms}
    blocks = [f.parameters for f in formulas if f.group]
    group = next((f.group for f in formulas if f.group), ())
    random = f"(1 | {':'.join(map(written, group))})"

    def rewritten(without: Any, blocks: Sequence[Sequence[str]]) -> list[str]:
        fixed = [f"{key[0]} ~ {as_term(term)}" for key, term in terms.items() if key != without]
        return [*fixed, *(f"{' + '.join(block)} ~ {random}" for block in blocks if block)]

    found = {
        f"without {name} ~ {as_term(term)}": rewritten((name, inside), blocks)
        for (name, inside), term in terms.items()
        if not any(name == other and inside < more for other, more in terms)
    }
    for name in itertools.chain(*blocks):
        fewer = [[other for other in block if other != name] for block in blocks]
        found[f"without {name} ~ {random}"] = rewritten(None, fewer)
    if any(len(block) > 1 for block in blocks):
        found["uncorrelated"] = rewritten(None, [[name] for name in itertools.chain(*blocks)])
    return found


def written(name: str) -> str:
    """A column's name as a formula must have it."""
    quote = next((mark for mark in "`\"'" if mark not in name), "")
    return name if name.isidentifier() else f"{quote}{name}{quote}"


def as_term(term: Term) -> str:
    """A term as a formula must have it."""
    names = (written(v.tree) if isinstance(v.tree, str) else v.text for v in term)
    return ":".join(f"factor({n})" if v.factor else n for v, n in zip(term, names, strict=True))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.tokens = list(_TOKEN.finditer(text[:_LONGEST]))
        if len(text) > _LONGEST or sum(t.lastgroup == "sign" for t in self.tokens) > _MOST_SIGNS:
            raise self.error("it is too long. Work out some of its columns in the file")

    def error(self, problem: str) -> InputError:
        return InputError(f"formula {quoted(self.text)}: {problem}.")

    def expected(self, what: str) -> InputError:
        if self.at == len(self.tokens):
            return self.error(f"it ends where {what} should come")
        found = self.text[self.tokens[self.at].start() :].strip()
        hint = ". Put a column's name in backticks if it holds brackets or signs"
        return self.error(f"expected {what}, but found {quoted(found)}{hint}")

    def peek(self, kind: str, ahead: int = 0) -> str | None:
        at = self.at + ahead
        return self.tokens[at][kind] if at < len(self.tokens) else None

    def take(self, *signs: str) -> str | None:
        found = self.peek("sign") if self.peek("sign") in signs else None
        self.at += found is not None
        return found

    def need(self, sign: str) -> None:
        if not self.take(sign):
            raise self.expected(repr(sign))

    def list_of(self, read: Callable[[], Any], between: str) -> list[Any]:
        items = [read()]
        while self.take(between):
            items.append(read())
        return items

    def name(self, what: str = "a column") -> str:
        if not (found := self.peek("name") or (self.peek("quoted") or "")[1:-1]):
            raise self.expected(what)
        self.at += 1
        return tidy(found)

    def formula(self) -> Formula:
        if "~" not in self.text:
            raise self.error("it has no ~. Write it as in 'k ~ temperature + (1 | lake)'")
        parameters = self.list_of(lambda: self.name("a parameter of the curve"), "+")
        self.need("~")
        parts = self.list_of(self.part, "+")
        if self.peek("sign") == "-":
            raise self.error("nothing can be taken away. For arithmetic, write I(year - 1975)")
        if self.at < len(self.tokens):
            raise self.expected("'+'")
        groups = {group for _, group in parts if group}
        if len(groups) > 1:
            raise self.error(ONE_GROUPING)
        terms = {frozenset(term): term for terms, _ in parts for term in terms}
        ordered = tuple(sorted(terms.values(), key=len))
        return Formula(tuple(dict.fromkeys(parameters)), ordered, min(groups, default=()))

    def part(self) -> tuple[list[Term], tuple[str, ...]]:
        if self.take("("):
            return [], self.group()
        if self.peek("number") == "1":
            self.at += 1
            return [], ()
        if self.peek("number") == "0" or self.peek("sign") == "-":
            raise self.error("the intercept is the curve's own parameter, and cannot be dropped")
        crossed = self.list_of(lambda: self.list_of(self.variable, ":"), "*")
        if len(crossed) > _MOST_CROSSED:
            raise self.error(f"at most {_MOST_CROSSED} columns can be crossed")
        sizes = range(1, len(crossed) + 1)
        subsets = (some for size in sizes for some in itertools.combinations(crossed, size))
        return [tuple(dict.fromkeys(itertools.chain(*some))) for some in subsets], ()

    def group(self) -> tuple[str, ...]:
        if (self.peek("number"), self.peek("sign", 1)) != ("1", "|"):
            raise self.error(
                "a random effect is written (1 | column), and there are no random slopes. For "
                "uncorrelated effects, give each parameter a formula of its own"
            )
        self.at += 2
        columns = self.list_of(self.name, ":")
        if self.peek("sign") in ("/", "+"):
            raise self.error(ONE_GROUPING)
        self.need(")")
        return tuple(columns)

    def variable(self) -> Variable:
        first, factor = self.at, self.peek("name") in _FACTOR and self.peek("sign", 1) == "("
        if factor:
            self.at += 2
            name = self.name()
            self.need(")")
            return Variable(name, name, factor)
        if not (self.peek("name") and self.peek("sign", 1) == "("):
            return Variable(name := self.name(), name)
        tree = self.atom()
        if not columns_in(tree):
            raise self.error("a term must hold a column")
        text = self.text[self.tokens[first].start() : self.tokens[self.at - 1].end()]
        return Variable(tidy(text), tree)

    def arithmetic(self, signs: tuple[str, str] = ("+", "-")) -> Tree:
        read = functools.partial(self.arithmetic, ("*", "/")) if "+" in signs else self.power
        tree = read()
        while sign := self.take(*signs):
            tree = (sign, tree, read())
        return tree

    def power(self) -> Tree:
        if self.take("-"):
            return ("-", 0.0, self.power())
        tree = self.atom()
        return ("^", tree, self.power()) if self.take("^", "**") else tree

    def atom(self) -> Tree:
        if number := self.peek("number"):
            self.at += 1
            return float(number)
        function = "I" if self.peek("sign") == "(" else self.name("a column or a number")
        if not self.take("("):
            return function
        if function not in FUNCTIONS:
            raise self.error(
                f"{quoted(function)} is not a function that a formula may use. Those are factor, "
                f"{', '.join(FUNCTIONS)}. If it begins a column's name, put the name in backticks"
            )
        tree = (function, self.arithmetic())
        self.need(")")
        return tree


ONE_GROUPING = (
    "random effects can have only one grouping. Make the other a fixed factor, or join the two as "
    "in (1 | lake:year)"
)
