"""`Tags`: what users ask for, how it becomes a model for their data, and its rivals."""

import contextlib
import dataclasses
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import Origin
from jaxgrowth.growth.model.lengths import ERRORS
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tags.data.recaptures import TagData, check, padded, weights
from jaxgrowth.tags.model.increments import Increments
from jaxgrowth.tags.model.joint import Joint
from jaxgrowth.tags.model.releases import Releases

METHODS = ("fabens", "francis", "schnute")
EXTRAS = ("bias", "season", "outliers", "zeros")
RELEASE_AGES = ("lognormal", "free")
_FORMS = {"linf": {"linf", "k"}, "growth": {"g_alpha", "g_beta"}}
_NODES = 15
_NOT_WITH_TAGS = ("formula", "selectivity")

_CURVES = ("von-bertalanffy", "gompertz", "logistic")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tags:
    """Growth from tagged fish, and from any otoliths in the data. None means: choose from them.

    method: fabens, the default, francis or schnute. Data with otoliths have a model of their own.
    with_: any of bias, season, outliers and zeros, except for fabens; outliers, with otoliths.
    reference_lengths: the two lengths whose yearly growth is g_alpha and g_beta. By default they
        are near the 10th and 90th percentiles of length at release.
    growth: for otoliths, a `Growth` or a mapping of its options: the curve, the scatter of lengths
        and the treatment of reads.
    release_ages: with otoliths, lognormal, the default, or free, for ages at release of any shape.
    form: whether the parameters of tags alone are linf and k ("linf") or g_alpha and g_beta
        ("growth"). By default they are those that are fixed, or else the method's own.
    """

    method: str | None = None
    with_: Sequence[str] | str = ()
    reference_lengths: Any = None
    growth: Any = None
    release_ages: str | None = None
    form: str | None = None

    def __post_init__(self) -> None:
        if self.method not in (None, *METHODS):
            raise unknown("method", self.method, METHODS)
        if self.release_ages not in (None, *RELEASE_AGES):
            raise unknown("release_ages", self.release_ages, RELEASE_AGES)
        if self.form not in (None, *_FORMS):
            raise unknown("form", self.form, _FORMS)
        listed = isinstance(self.with_, list | tuple | set)
        text = ",".join(map(str, self.with_)) if listed else str(self.with_ or "")
        given = [name.strip() for name in text.split(",") if name.strip()]
        for name in (name for name in given if name not in EXTRAS):
            raise unknown("term in --with", name, EXTRAS)
        object.__setattr__(self, "with_", tuple(name for name in EXTRAS if name in given))
        if self.with_ and self.method == "fabens":
            raise InputError(f"--with {self.with_[0]} needs --method francis.")
        if (lengths := self.reference_lengths) is not None:
            with contextlib.suppress(ValueError):
                lengths = [*map(float, lengths.split(","))] if isinstance(lengths, str) else lengths
            pair = tuple(lengths) if isinstance(lengths, list | tuple | np.ndarray) else ()
            sound = all(isinstance(a, numbers.Real) and 0 < float(a) < 1e12 for a in pair)
            if not (sound and len(pair) == 2 and pair[0] != pair[1]):
                raise InputError(
                    f"reference_lengths must be two different lengths, not {lengths!r}."
                )
            object.__setattr__(self, "reference_lengths", tuple(map(float, pair)))
        if isinstance(self.growth, Mapping):
            names = [field.name for field in dataclasses.fields(Growth)]
            for name in (name for name in self.growth if name not in names):
                raise unknown("key in growth", name, names)
            object.__setattr__(self, "growth", Growth(**self.growth))
        if not isinstance(self.growth, Growth | None):
            raise InputError(f"growth must be a Growth, or its options, not {self.growth!r}.")

    def with_parameters(self, names: Collection[str]) -> "Tags":
        """These options in the form that has the named parameters, if the usual one lacks them."""
        forms = [form for form, own in _FORMS.items() if own & set(names)]
        if self.form or len(forms) != 1 or self._by_linf == (forms == ["linf"]):
            return self
        return dataclasses.replace(self, form=forms[0])

    @property
    def _method(self) -> str:
        return self.method or ("francis" if self.with_ else "fabens")

    @property
    def _by_linf(self) -> bool:
        return self.form == "linf" if self.form else self._method == "fabens"

    def resolve(self, data: TagData) -> "Tags":
        """These options with every default filled in for `data`."""
        if data.otoliths is not None:
            self._check_for_otoliths()
            growth = (self.growth or Growth()).resolve(data.otoliths)
            return dataclasses.replace(self, growth=growth, form=None)
        if self.growth:
            raise InputError("growth describes otoliths, and these data have none. Add --otoliths.")
        if self.release_ages:
            raise InputError("Tags alone say nothing of age, so --release-ages needs --otoliths.")
        if "season" in self.with_ and data.t1 is None:
            raise InputError(
                f"{(data.origin or Origin()).name}: a season needs the date of each release, or "
                "its time in decimal years. Name that column with --t1."
            )
        lengths = self.reference_lengths
        if lengths is None and not isinstance(data.l1, jax.core.Tracer):
            lengths = _usual_lengths(data)
        if lengths is None and not self._by_linf:
            raise InputError("Give reference_lengths: they cannot be chosen from traced lengths.")
        return dataclasses.replace(self, method=self._method, reference_lengths=lengths)

    def _check_for_otoliths(self) -> None:
        extras = [f"--with {name}" for name in self.with_ if name != "outliers"]
        given = {
            f"--method {self.method}": self.method,
            "--reference-lengths": self.reference_lengths,
        }
        for name in [*extras, *(name for name, value in given.items() if value)]:
            raise InputError(
                f"{name} is for tags alone. With otoliths, both are fitted by one curve of length "
                "at age. Drop it, or --otoliths."
            )
        growth = self.growth or Growth()
        unfit = [f"--{name}" for name in _NOT_WITH_TAGS if getattr(growth, name)]
        unfit += ["--curve seasonal"] * (growth.curve == "seasonal")
        unfit += [f"--error {growth.error}"] * bool(growth.error and ERRORS[growth.error].skewed)
        if unfit:
            raise InputError(f"{unfit[0]} cannot be used with tags. Drop it, or use jaxgrowth fit.")

    def describe(self) -> dict[str, Any]:
        """The options that are set."""
        growth = self.growth and self.growth.describe()
        options = {**vars(self), "with_": ",".join(self.with_), "growth": growth}
        return {name.rstrip("_"): value for name, value in options.items() if value}

    def bind(self, data: TagData, *, batched: bool = False) -> tuple[Model, TagData]:
        """The model for these data, and the data checked and padded for it."""
        options, dated, arrays = self.resolve(data), "season" in self.with_, data.arrays()
        if not batched and not any(isinstance(a, jax.core.Tracer) for a in arrays.values()):
            check(data, dated)
            arrays = padded(data) | ({} if dated else {"t1": None})
        outliers = "outliers" in self.with_
        if data.otoliths is not None:
            aged: GrowthModel
            aged, otoliths = options.growth.bind(data.otoliths, batched=batched)
            lengths = dataclasses.replace(aged.lengths, outliers=False, youngest=0.0)
            releases = Releases(lengths, outliers, self.release_ages == "free", nodes=_NODES)
            joint = Joint((aged, releases), ())
            return joint, TagData(**arrays, otoliths=otoliths)
        reference = options.reference_lengths and np.array(options.reference_lengths)
        terms = {name: name in self.with_ for name in EXTRAS}
        return Increments(reference, self._method, self._by_linf, **terms), TagData(**arrays)


def _usual_lengths(data: TagData) -> tuple[float, float]:
    """Round lengths near the ends of those at release."""
    weight = weights(data)
    used = (weight > 0) & (data.l1 > 0) & (data.l1 < 1e11)
    if not used.any():
        return 1.0, 2.0  # the data will be refused
    ends = np.quantile(data.l1[used], [0.1, 0.9], weights=weight[used], method="inverted_cdf")
    alpha, beta = (float(f"{end:.2g}") for end in ends)
    return alpha, beta if beta > alpha else float(f"{1.2 * alpha:.2g}")


def candidates(model: Tags, data: TagData) -> dict[str, Tags]:
    """Fabens, Francis, Schnute if it is asked for, and each further term alone and all together;
    or with otoliths, the curves."""
    if data.otoliths is not None:
        growth = model.growth or Growth()
        return {
            curve: dataclasses.replace(model, growth=dataclasses.replace(growth, curve=curve))
            for curve in dict.fromkeys((growth.curve, *_CURVES))
        }
    if model.method == "fabens":
        raise InputError("--compare ranks Fabens's model against Francis's. Drop --method.")
    # With zeros the likelihood is of another kind, so every model has them or none does.
    always = tuple(name for name in model.with_ if name == "zeros")
    usual = [
        name for name in EXTRAS if name != "zeros" and (name != "season" or data.t1 is not None)
    ]
    terms = tuple(name for name in model.with_ if name != "zeros") or tuple(usual)
    found = {} if always else {"fabens": dataclasses.replace(model, method="fabens", with_=())}
    method = model.method or "francis"
    each = [("francis", ()), *((method, some) for some in ((), *((n,) for n in terms), terms))]
    for name, some in each:
        label = " + ".join((name, *some, *always))
        found[label] = dataclasses.replace(model, method=name, with_=(*some, *always))
    return found
