"""The options of the reader model, and how they meet the data. Where they are left open, the
sensible ones are ranked by AIC."""

import dataclasses
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jax import Array

from jaxgrowth.ageing.data.control import read_spc
from jaxgrowth.ageing.data.reads import ReaderData, reader_index
from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.ageing.model.build import Options, build, check_options, in_effect, linked, owners
from jaxgrowth.ageing.model.composition import penalty
from jaxgrowth.ageing.model.curves import BIAS_OPTIONS, EXACT, KNOTTED, SD_OPTIONS
from jaxgrowth.ageing.model.likelihood import ReaderModel
from jaxgrowth.ageing.model.patterns import Patterns, patterns
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import on_all_cores
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import solve
from jaxgrowth.errors import InputError, unknown

Choice = str | int | Sequence[str | int] | None

_SD_FORMS = ("constant-cv", "linear-sd", "linear-cv", "curved-sd", "curved-cv")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Readers:
    """Punt et al.'s (2008) model of each reader's bias and imprecision.

    `bias` and `sd` each take a list with an option for each reader, by name or by AgeingError's
    code, where -j copies reader j. One option alone is tried both shared and for each reader.
    Whatever is left open is chosen by AIC.
    """

    bias: Choice = None
    """`none`, `linear` or `curved`."""
    sd: Choice = None
    """`constant-cv`, `linear-sd`, `linear-cv`, `curved-sd`, `curved-cv`, `spline`, `piecewise`,
    or `exact` for known ages."""
    unbiased: str | None = None
    """The reader taken to be unbiased when there are no known ages; by default the first."""
    knots: Any = ()
    """Ages for `spline` and `piecewise`: one list, or one for each reader with such an option."""
    limits: Any = None
    """For the bias and for the SD parameters, a row each of low, high, start and on (1 or 0)."""
    tried: tuple[Mapping[str, Any], ...] = dataclasses.field(default=(), compare=False, repr=False)
    """The ranking that these options came from, if they were chosen by AIC."""

    def __post_init__(self) -> None:
        try:
            nested = all(np.ndim(row) for row in self.knots)
            knots = _rows(self.knots if nested else [self.knots])
            limits = self.limits and tuple(_rows(part) for part in self.limits)
        except (TypeError, ValueError):
            raise InputError("knots and limits must be lists of numbers.") from None
        for row in knots:
            if len(row) < 2 or not np.all(np.diff(row) > 0) or not np.isfinite(row).all():
                raise InputError(f"knots must be two or more rising ages, not {list(row)}.")
        bias, sd = _codes("bias", self.bias, BIAS_OPTIONS), _codes("SD", self.sd, SD_OPTIONS)
        for name, value in {"bias": bias, "sd": sd, "knots": knots, "limits": limits}.items():
            object.__setattr__(self, name, value)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """From a .spc file of the R package AgeingError."""
        arguments = read_spc(path)
        try:
            return cls(**arguments)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def describe(self) -> dict[str, Any]:
        """The arguments that rebuild this model."""
        return {name: value for name, value in vars(self).items() if name != "tried"}

    def resolve(self, data: ReaderData) -> Self:
        """With one option for each reader, ranking the candidates if there are several."""
        candidates = self._candidates(data)
        traced = library(data) is not np
        if not traced:
            check_options(candidates[0], data)
        chosen, tried = candidates[0], self.tried
        if len(candidates) > 1:
            if traced or data.batched:
                raise InputError(
                    "Options can be ranked only for one data set. Give `bias` and `sd` for each "
                    "reader, or use the `model` of an earlier fit."
                )
            chosen, tried = _rank(candidates, data)
        return dataclasses.replace(self, **chosen._asdict(), tried=tried)

    def bind(self, data: ReaderData, *, batched: bool = False) -> tuple[ReaderModel, Patterns]:
        """The engine's model, and the data as it takes them."""
        settled: Any = self if self._settled(data) else self.resolve(data)
        model = build(Options(settled.bias, settled.sd, settled.knots, settled.limits), data)
        return model, patterns(data, model.layout)

    def _settled(self, data: ReaderData) -> bool:
        lists = all(np.shape(codes) == (len(data.readers),) for codes in (self.bias, self.sd))  # type: ignore[arg-type]
        return lists and len(self.knots) == np.isin(self.sd, KNOTTED).sum()  # type: ignore[arg-type]

    def _candidates(self, data: ReaderData) -> list[Options]:
        """Simplest first."""
        bias, sd = _for_each("bias", self.bias, data, 0), _for_each("sd", self.sd, data, EXACT)
        reference = None
        if self.unbiased is not None:
            reference = reader_index(data.readers, self.unbiased, data.known)
            if isinstance(bias, tuple) and in_effect(bias)[reference]:
                raise InputError(
                    f"{data.readers[reference]} is to be unbiased, but the list of bias options "
                    "gives that reader a bias. Put none in its place, or give one option for all."
                )
        sds = [sd] if isinstance(sd, tuple) else _sd_choices(sd, data)
        biases = [bias] if isinstance(bias, tuple) else _bias_choices(bias, reference, sds[0], data)
        return [Options(b, s, self._knots(s, data), self.limits) for b in biases for s in sds]

    def _knots(self, sd: tuple[int, ...], data: ReaderData) -> Any:
        wanted = sum(code in KNOTTED for code in sd)
        if len(self.knots) > 1 and len(self.knots) != wanted:
            raise InputError(f"{wanted} readers need knots, but {len(self.knots)} lists are given.")
        even = np.unique(np.linspace(max(data.youngest, 1), data.oldest, 4).round())
        default = (tuple(even.tolist()) if len(even) > 1 else (1.0, float(data.oldest)),)
        return self.knots if len(self.knots) == wanted else (self.knots or default) * wanted


def _rows(rows: Any) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(map(float, row)) for row in rows)


def _codes(kind: str, choice: Any, options: Mapping[str, int]) -> int | tuple[int, ...] | None:
    def code(option: Any, earlier: int) -> int:
        if isinstance(option, str) and option.removeprefix("-").isdecimal():
            option = int(option)
        if isinstance(option, numbers.Integral) and int(option) < 0:
            if -int(option) > earlier:
                raise InputError(
                    f"Reader {earlier + 1} has {kind} option {option}, but can copy only an "
                    "earlier reader."
                )
            return int(option)
        if isinstance(option, numbers.Integral) and option in options.values():
            return int(option)
        if isinstance(option, str) and option in options:
            return options[option]
        raise unknown(f"{kind} option", option, options)

    if choice is None:
        return None
    return tuple(code(c, i) for i, c in enumerate(choice)) if np.ndim(choice) else code(choice, 0)


def _for_each(name: str, codes: Any, data: ReaderData, known: int) -> Any:
    """A list of codes checked against the readers, with one added for a column of known ages."""
    if not isinstance(codes, tuple):
        return codes
    if data.known and len(codes) == len(data.readers) - 1:
        return (*codes, known)
    if len(codes) != len(data.readers):
        readers = data.readers[: len(data.readers) - data.known]
        raise InputError(
            f"There are {name} options for {len(codes)} readers, but {data.name} has "
            f"{len(readers)}: {', '.join(readers)}. Give one for each."
        )
    return codes


def _sd_choices(code: int | None, data: ReaderData) -> list[tuple[int, ...]]:
    """Each form, or only that of `code`: shared by all readers, and for each its own."""
    others, known = len(data.readers) - data.known - 1, (EXACT,) * data.known
    codes = [SD_OPTIONS[name] for name in _SD_FORMS] if code is None else [code]
    return list(dict.fromkeys((c, *(rest,) * others, *known) for c in codes for rest in (-1, c)))


def _bias_choices(
    code: int | None, reference: int | None, sd: tuple[int, ...], data: ReaderData
) -> list[tuple[int, ...]]:
    """Each form, or only that of `code`, for all but the readers who anchor the true age.

    Those are the exact readers, `reference`, and the first of any group with no link to them.
    """
    anchors, overlap = in_effect(sd) == EXACT, data.overlap()
    if reference is not None:
        anchors[reference] = True
    while not (reached := linked(anchors, overlap)).all():
        anchors[reached.argmin()] = True
    codes = BIAS_OPTIONS.values() if code is None else [code]
    return list(dict.fromkeys(tuple(np.where(anchors, 0, c).tolist()) for c in codes))


def in_words(codes: Sequence[int], options: dict[str, int]) -> str:
    """A list of options in brief, such as `linear-sd, shared`."""
    names = {code: name for name, code in options.items()}
    plain = (0, EXACT)
    forms = [code for code in in_effect(codes).tolist() if code not in plain]
    if not forms:
        return names[in_effect(codes)[0]]
    curves = len({owner for owner in owners(codes) if codes[owner] not in plain})
    if len(set(forms)) > 1 or 1 < curves < len(forms):
        return ", ".join(names.get(code, f"as {-code}") for code in codes)
    return names[forms[0]] + ("" if len(forms) == 1 else ", shared" if curves == 1 else ", each")


@compiled
def _score(model: ReaderModel, data: Patterns) -> tuple[Array, Array]:
    solution = solve(model, data)
    return solution.status, solution.loglik + penalty(solution.estimate)


def _rank(
    candidates: list[Options], data: ReaderData
) -> tuple[Options, tuple[dict[str, Any], ...]]:
    """The converged candidate with the least AIC, and a row for each, best first."""
    generic = not any(options.knots or options.limits for options in candidates)

    def row(options: Options) -> dict[str, Any]:
        model = build(options, data, generic=generic)
        status, loglik = _score(model, patterns(data, model.layout))
        spare = model.start.unused.sum() if generic else len(model.held)
        free = sum(p.size for p in model.parameters().values()) - int(spare)
        return {
            "bias": in_words(options.bias, BIAS_OPTIONS),
            "sd": in_words(options.sd, SD_OPTIONS),
            "parameters": free,
            "loglik": float(loglik),
            "aic": 2 * free - 2 * float(loglik),
            "status": Status(int(status)).label,
        }

    # The first goes alone, so that the program is compiled once.
    rows = [row(candidates[0]), *on_all_cores(row, candidates[1:])]
    order = np.lexsort([[r["aic"] for r in rows], [r["status"] != "converged" for r in rows]])
    best = rows[order[0]]["aic"]
    ranked = tuple({**rows[i], "delta_aic": rows[i]["aic"] - best} for i in order)
    return candidates[order[0]], ranked
