"""The result of fitting the reader model, and whether the reader who is taken as unbiased is the
odd one out."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from jaxgrowth.ageing.data.files import read_ages
from jaxgrowth.ageing.data.reads import DataSet, ReaderData, reader_index
from jaxgrowth.ageing.matrix import synthesis
from jaxgrowth.ageing.matrix.binned import read_probabilities
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.model.build import in_effect
from jaxgrowth.ageing.model.composition import penalty
from jaxgrowth.ageing.model.curves import BIAS_OPTIONS, EXACT, SD_OPTIONS
from jaxgrowth.ageing.model.options import Readers, in_words
from jaxgrowth.ageing.results.draws import reader_curves
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, as_columns
from jaxgrowth.results.result import drawing
from jaxgrowth.tables.cells import flag

_SHOWN = 6

_LEAST_SHARE = 0.03
"""Of the mean age: a smaller difference between two readers matters little."""
_LEAST_Z = 2.5
_FEWEST_FISH = 10


class ReaderFit(Fit):
    """A `Fit` whose `derived` holds `sd` and `bias` (readers, ages from 0) and `proportions`."""

    model: Readers
    data: ReaderData
    _kind: ClassVar[str] = "reader-fit"

    @property
    def objective(self) -> Any:
        """What the R package AgeingError minimises: minus `loglik`, plus two small penalties."""
        return -super().loglik

    @property
    def loglik(self) -> Any:
        """The log probability of each fish's reads, summed."""
        value = super().loglik + penalty(self.estimate)
        return value if self._batched else float(value)

    def _notices(self) -> list[Notice]:
        return [*self._of_reads(), *super()._notices()]

    def _of_reads(self) -> list[Notice]:
        """The warnings that go with any matrix of this fit."""
        odd = [] if self._batched else odd_reference(self.model, self.data)
        return [*self.data.notices, *odd]

    def matrix(self, reader: str | int | None = None) -> AgeingMatrix:
        """One reader's ageing error, by name or by number from 1; by default the first's."""
        return AgeingMatrix(read_probabilities(*self._curves(reader)), range(self.data.oldest + 1))

    def stock_synthesis(self, reader: str | int | None = None, max_age: int | None = None) -> str:
        """One reader's mean read and SD at true ages 0 to `max_age`, as Stock Synthesis lines."""
        mean, sd = self._curves(reader)
        self._single()
        return synthesis.lines(*synthesis.from_zero(mean, sd, tuple(range(len(sd))), max_age))

    def _matrix_draws(self, reader: str | int | None, oldest: int) -> AgeingMatrix:
        """One reader's matrix over the uncertainty of the fit, carried on to `oldest`."""
        found = reader_curves(self.model.bind(self.data)[0], self._fix, self._solution)
        bias, sd = (found[name][:, self._reader(reader)] for name in ("bias", "sd"))
        ages, last = np.arange(self.data.oldest + 1), max(oldest, self.data.oldest)
        curves = [
            synthesis.from_zero(b + ages + 0.5, s, tuple(ages), last)
            for b, s in zip(bias, sd, strict=True)
        ]
        return AgeingMatrix(read_probabilities(*np.swapaxes(curves, 0, 1)), range(last + 1))

    @classmethod
    def _accept(cls, model: Readers, data: Any) -> tuple[Readers, ReaderData]:
        data = data if isinstance(data, ReaderData) else read_ages(data)
        return model.resolve(data), data

    @staticmethod
    def _store(model: Readers, data: ReaderData) -> dict[str, Any]:
        return {"model": vars(model), "data": vars(data)}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Readers, ReaderData]:
        data = dict(content["data"])
        data.setdefault("notices", data.pop("warnings", ()))  # its name before format 3
        data |= {name: tuple(data[name]) for name in ("readers", "notes")}
        data["data_sets"] = tuple(DataSet(tuple(r), *ages) for r, *ages in data["data_sets"])
        return Readers(**content["model"]), ReaderData(**data)

    @property
    def _options(self) -> tuple[Any, Any]:
        return self.model.bias, self.model.sd

    @property
    def _fallible(self) -> list[int]:
        return np.flatnonzero(in_effect(self._options[1]) != EXACT).tolist()

    @property
    def _youngest(self) -> int:
        """The youngest age that the data speak for. Below it the curves are extrapolated."""
        reads = self.data.reads
        if not self.derived["proportions"].size:
            reads = np.delete(reads, self._fallible, axis=1)
        return int(np.nanmin(reads))

    def _reader(self, reader: str | int | None) -> int:
        if reader is None:
            return self._fallible[0]
        return reader_index(self.data.readers, reader, self.data.known)

    def _curves(self, reader: str | int | None) -> tuple[np.ndarray, np.ndarray]:
        bias, sd = (self.derived[name][..., self._reader(reader), :] for name in ("bias", "sd"))
        if not np.isfinite(sd).all():
            raise InputError("This fit failed, and has no estimate of ageing error.")
        return bias + np.arange(sd.shape[-1]) + 0.5, sd

    def _by_age(self) -> Columns:
        readers, ages = self._fallible, np.arange(self.data.oldest + 1)
        table: dict[str, Any] = {
            "reader": np.repeat(np.array(self.data.readers, object)[readers], len(ages)),
            "age": np.tile(ages, len(readers)),
        }
        for name in ("sd", "bias"):
            table[name] = self.derived[name][readers].ravel()
            table[f"{name}_se"] = self.derived_se[name][readers].ravel()
        if len(readers) < len(self.data.readers):
            known = np.fmax.reduce(np.delete(self.data.reads, readers, axis=1), axis=1)
            error = (self.data.reads[:, readers] - known[:, None]).T
            age, weight = np.nan_to_num(known).astype(int), self.data.count * ~np.isnan(error)
            fish, total = (
                np.concatenate([np.bincount(age, w, len(ages)) for w in weights])
                for weights in (weight, weight * np.nan_to_num(error))
            )
            table["observed_bias"] = total / np.where(fish > 0, fish, np.nan)
            table["known_fish"] = fish.round().astype(int)
        return table

    def _at_some_ages(self) -> Columns:
        """A few ages across the reads, with readers who are alike on one line."""
        table, reads = dict(self._by_age()), self.data.reads
        ages = np.linspace(self._youngest, np.nanmax(reads), _SHOWN).round()
        if "known_fish" in table:
            known = np.unique(table["age"][table["known_fish"] > 0])
            ages = known[:: 1 + len(known) // (2 * _SHOWN)]
            keep = np.isin(table["age"], ages)
        else:
            alike: dict[bytes, list[str]] = {}
            for i in self._fallible:
                key = self.derived["sd"][i].tobytes() + self.derived["bias"][i].tobytes()
                alike.setdefault(key, []).append(self.data.readers[i])
            labels = {
                names[0]: "all" if len(names) == len(self.data.readers) else ", ".join(names)
                for names in alike.values()
            }
            keep = np.isin(table["age"], ages) & np.isin(table["reader"], list(labels))
            table["reader"] = np.array([labels.get(name) for name in table["reader"]], object)
        return {heading: column[keep] for heading, column in table.items()}

    def _proportions(self) -> Columns:
        fallible = set(self._fallible)
        sets = [i + 1 for i, s in enumerate(self.data.data_sets) if fallible >= set(s.readers)]
        ages = np.arange(self.data.oldest + 1)
        return {
            "data_set": np.repeat(sets, len(ages)),
            "age": np.tile(ages, len(sets)),
            "proportion": self.derived["proportions"].ravel(),
            "se": self.derived_se["proportions"].ravel(),
        }

    def _curve_parameters(self) -> Columns:
        count = sum(not p.shape for p in self._parameters.values())
        return {heading: column[:count] for heading, column in self._estimates().items()}

    def _ranking(self, most: int | None = None) -> Columns:
        return as_columns(self.model.tried[:most])

    def _json(self) -> dict[str, Any]:
        return {
            **super()._json(),
            "objective": self.objective,
            "readers": self.data.readers,
            "ages": list(range(self.data.oldest + 1)),
            **({} if self._batched else {"by_age": self._by_age()}),
            "ranking": self.model.tried,
        }

    def _reference(self) -> list[str]:
        """What bias is measured against, unless that is known ages or no reader has any."""
        names, biased = np.array(self.data.readers), in_effect(self._options[0]) > 0
        if len(self._fallible) < len(names) or not biased.any():
            return []
        return [f"Bias is measured against {', '.join(names[~biased])}, taken as unbiased."]

    def _facts(self) -> list[str]:
        (bias, sd), names = self._options, np.array(self.data.readers)
        chosen = f" The best by AIC of {len(self.model.tried)} options." * bool(self.model.tried)
        facts = [f"Bias: {in_words(bias, BIAS_OPTIONS)}. SD: {in_words(sd, SD_OPTIONS)}.{chosen}"]
        facts += self._reference()
        if self.model.knots:
            facts.append("An SD with knots can have several maxima: try other starting values too.")
        if names[0] != "reader 1":
            numbered = (f"{i + 1} is {names[i]}" for i in self._fallible)
            facts.append(f"In parameter names, {', '.join(numbered)}.")
        return facts

    def _document(self) -> Document:
        base = super()._document()
        title, facts = f"Reader model for {self.data.name}", [*self.data.notes, *self._facts()]
        if self._batched or not np.isfinite(self.loglik):
            return dataclasses.replace(base, title=title, facts=[*facts, *base.facts])
        sheets = [
            Sheet("by_age", "SD and bias by true age", self._by_age, False),
            dataclasses.replace(base.sheets[0], brief=False),
            Sheet("curves", "Estimates, with 95% intervals", self._curve_parameters),
            Sheet("summary", "SD and bias, in years, at some true ages", self._at_some_ages),
        ]
        if self.model.tried:
            best = functools.partial(self._ranking, _SHOWN)
            sheets.insert(1, Sheet("best_options", "The best options", best))
            sheets.append(Sheet("ranking", "Every option tried", self._ranking, False))
        names = self.data.readers
        for i in self._fallible:
            caption = f"Ageing-error matrix of {names[i]}"
            sheets.append(Sheet(f"matrix_{i + 1}", caption, self.matrix(names[i]).columns, False))
        draw, first = functools.partial(drawing, "ageing"), names[self._fallible[0]]
        caption = "Each reader's SD and bias, with 95% intervals."
        plots = [
            Plot("readers", caption, lambda: draw("readers", self._by_age(), self._youngest)()),
            Plot(
                "matrix",
                f"The ageing-error matrix of {first}.",
                lambda: draw("heat_map", self.matrix())(),
            ),
        ]
        if self.derived["proportions"].size:
            sheets.append(Sheet("proportions", "True-age proportions", self._proportions, False))
            caption = "The estimated true ages, with 95% intervals."
            plots.append(
                Plot("proportions", caption, lambda: draw("proportions", self._proportions())())
            )
        if self._youngest > 1:
            facts.append(f"SD and bias below age {self._youngest} are extrapolated.")
        facts += [*base.facts, f"Objective, as in AgeingError: {self.objective:.3f}."]
        return Document(title, facts, base.warnings, sheets, plots)


def odd_reference(model: Readers, data: ReaderData) -> list[Notice]:
    """A warning if most readers lie plainly on one side of one who was unbiased by default.

    Readers are compared in pairs. Ties, and a reader's own vote, would blur a comparison with the
    modal age. `model` has an option for each reader.
    """
    bias, sd = (in_effect(np.array(codes).tolist()) for codes in (model.bias, model.sd))
    if model.limits or not bias.any() or (sd == EXACT).any():
        return []
    chosen = None if model.unbiased is None else reader_index(data.readers, model.unbiased)
    return [n for j in np.flatnonzero(bias == 0).tolist() if j != chosen for n in _odd(data, j)]


def _odd(data: ReaderData, reference: int) -> list[Notice]:
    fish, mean, variance, age = _differences(data, reference)
    compared = np.flatnonzero(fish >= _FEWEST_FISH)  # the reference is one of them
    least = np.maximum(_LEAST_Z * np.sqrt(variance / np.maximum(fish - 1, 1)), _LEAST_SHARE * age)
    higher, lower = (compared[(sign * mean > least)[compared]] for sign in (1, -1))
    side = max(higher, lower, key=len)
    if len(side) <= len(compared) / 2:
        return []
    # Offer the most precise of the readers who are about as near the middle as any.
    distance = np.abs(mean[side] - np.median(mean[compared]))
    near = side[distance <= distance.min() + _LEAST_SHARE / 2 * age[side]]
    middle = near[variance[near].argmin()]
    name, other = data.readers[reference], data.readers[middle]
    return [
        Notice(
            "odd_reference",
            f"{name} is taken as unbiased, but reads {'younger' if mean[middle] > 0 else 'older'} "
            f"than {len(side)} of the {len(compared) - 1} other readers, and than {other} by "
            f"{abs(mean[middle]):.2f} years on average. If they are right, every bias and matrix "
            "of this fit is wrong.",
            f"To follow the majority, give {flag('unbiased', other)} to `jaxgrowth ageing "
            f"readers`, with --save, and use that fit. If {name} is known to be right, give "
            f"{flag('unbiased', name)}.",
            {"reader": name, "unbiased": other},
        )
    ]


def _differences(data: ReaderData, reference: int) -> tuple[np.ndarray, ...]:
    """Each reader against `reference`: fish, the difference's mean and variance, and mean age."""
    own = data.reads[:, [reference]]
    weight = data.count[:, None] * ~np.isnan(data.reads - own)
    difference, fish = np.nan_to_num(data.reads - own), weight.sum(0)
    share = weight / np.maximum(fish, 1)
    mean, age = (share * difference).sum(0), (share * np.nan_to_num(own)).sum(0)
    return fish, mean, (share * (difference - mean) ** 2).sum(0), age
