"""The options of the reader model, and how they meet the data."""

import dataclasses
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxgrowth.ageing.data.control import read_spc
from jaxgrowth.ageing.data.names import reader_index
from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.ageing.model import ranking
from jaxgrowth.ageing.model import requirements as suitability
from jaxgrowth.ageing.model.build import Options, build, in_effect
from jaxgrowth.ageing.model.curves import BIAS_OPTIONS, EXACT, KNOTTED, SD_OPTIONS
from jaxgrowth.ageing.model.likelihood import ReaderModel
from jaxgrowth.ageing.model.patterns import Patterns, patterns
from jaxgrowth.errors import InputError, unknown

Choice = str | int | Sequence[str | int] | None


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
            suitability.check(candidates[0], data)
        chosen, tried = candidates[0], self.tried
        if len(candidates) > 1:
            if traced or data.batched:
                raise InputError(
                    "Options can be ranked only for one data set. Give `bias` and `sd` for each "
                    "reader, or use the `model` of an earlier fit."
                )
            chosen, tried = ranking.rank(candidates, data)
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
        sds = [sd] if isinstance(sd, tuple) else ranking.sd_choices(sd, data)
        biases = (
            [bias]
            if isinstance(bias, tuple)
            else ranking.bias_choices(bias, reference, sds[0], data)
        )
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
