"""`LifeHistory`: what users ask for, and how it becomes a model for their data."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError, require_number, unknown
from jaxgrowth.growth.data.fish import padded, usable
from jaxgrowth.growth.data.requirements import OLDEST_CLASS_READ, Facts, check_free_size
from jaxgrowth.growth.model import binding
from jaxgrowth.growth.model.effects import columns
from jaxgrowth.growth.model.effects.formula import parse
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.model.parts import Extension, Gamma
from jaxgrowth.life_history.data.specimens import LifeData, check, collapsed
from jaxgrowth.life_history.data.weights import SLIP
from jaxgrowth.life_history.model import parts
from jaxgrowth.life_history.model.allometry import Allometry
from jaxgrowth.life_history.model.catch_curve import CatchCurve
from jaxgrowth.life_history.model.catch_rates import CatchRates, Limb
from jaxgrowth.life_history.model.joint import LifeModel
from jaxgrowth.life_history.model.maturity import SIZE_EFFECT, Maturity
from jaxgrowth.life_history.model.ogive import AT_AGE, AT_LENGTH, KINDS, Ogive, ceiling_names
from jaxgrowth.life_history.model.parts import PARTS, Obstacle

MEASUREMENTS: list[Any] = [Maturity]
"""Each is a `Measurement` whose `of(plan)` gives one for these data, or None."""
_NO_FORMULA = {"a50", "a95", "l50", "l95", "weight_a", "weight_b"}
_ANY_SHARES = Extension(varying=(Gamma.varying, CatchCurve.varying))
_OF_GROWTH = tuple(field.name for field in dataclasses.fields(Growth))
_OF_LENGTHS = ("formula", "curve", "error", "variance", "outliers", "from_birth", "reference_ages")
_OF_LENGTHS += ("min_length", "max_length", "selectivity", "unaged")  # type: ignore[assignment]


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Extended(Growth):
    """Growth's options, with what a life history adds to the age classes."""

    _extension: Extension = _ANY_SHARES


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeHistory(Growth):
    """Growth, maturity, weight at length, mortality and age composition, as far as the data allow.

    It takes the options of `Growth`. Ages in whole years are classes with strong and weak year
    classes, and fish with no age are used unless `unaged` is "drop". A `formula` is for the curve's
    parameters, or for z.

    without: parts to leave out, of growth, maturity_at_age, maturity_at_length, weight,
        mortality and composition. Without the last, no part uses the ages. Without maturity_size,
        maturity at age takes no account of length.
    ogive: logistic, or ceiling for one that rises to a share below 1, as when adults skip spawning.
    truncated_at: the oldest age that was recorded, if older fish were left out of the table.
    full_age: the first age of the classical catch curve; by default the commonest.
    length_bin: the width of the bins of the classical age-length key.
    adjusted: whether to correct the SD of year classes for their small number, and to keep
        selectivity finite. A posterior has priors for that instead.
    """

    without: Sequence[str] = ()
    ogive: str = "logistic"
    truncated_at: int | None = None
    full_age: int | None = None
    length_bin: float = 1.0
    adjusted: bool = True
    _settled: bool = False
    """Whether a fit that fails is to be left so, and not tried again with fewer parts."""

    def __post_init__(self) -> None:
        unaged, exact = self.unaged, self.ages in SUMMARIES
        if exact:  # such ages are still classes, so growth's own refusals do not all apply
            self._refuse_unused(("matrix", "read_cv"), f"ages={self.ages!r} takes ages as known")
        texts = [self.formula] if isinstance(self.formula, str) else self.formula
        for text in texts if isinstance(texts, list | tuple) else ():
            if isinstance(text, str) and set(parse(text).parameters) & _NO_FORMULA:
                raise InputError(
                    "formula: maturity and weight take none. To let them differ, fit each group "
                    "with --by."
                )
        plain = self._growth(**({"ages": None} if exact else {}))
        without = (self.without,) if isinstance(self.without, str) else tuple(self.without)
        settled = {**vars(plain), "unaged": unaged, "ages": self.ages, "without": without}
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        for part in without:
            if part not in (*PARTS, SIZE_EFFECT):
                raise unknown("part", part, (*PARTS, SIZE_EFFECT))
        if self.ogive not in KINDS:
            raise unknown("ogive", self.ogive, KINDS)
        limit = self.truncated_at
        require_number("truncated_at", limit, 1, OLDEST_CLASS_READ, whole=True, optional=True)
        if self.true_age not in (None, "free") and self.ages != "continuous":
            raise InputError("A life history in whole years has true_age 'free'. Drop true_age.")
        if self.full_age is not None and not _number(self.full_age, lambda a: a >= 0 == a % 1):
            raise InputError(f"full_age must be a whole age, not {self.full_age!r}.")
        if not _number(self.length_bin, lambda width: 0 < width < np.inf):
            raise InputError(f"length_bin must be a positive length, not {self.length_bin!r}.")

    def _growth(self, **changes: Any) -> Growth:
        return _Extended(**{name: getattr(self, name) for name in _OF_GROWTH} | changes)

    def resolve(self, data: Any) -> "LifeHistory":
        """Defaults depend on which parts the data allow, so `Plan` settles them."""
        return self

    def _with_columns(self, data: Any) -> Any:
        """The data with the columns of any formula or measurement as covariates."""
        if not (self.formula or any(kind.column[0] != "~" for kind in MEASUREMENTS)):
            return data
        plan = Plan(self, data)
        fish = columns.gathered(data.fish, dict.fromkeys(plan.columns, "number"))
        return data.but(fish=plan.growth._with_columns(fish) if "growth" in plan.parts else fish)

    def describe(self) -> dict[str, Any]:
        unsaid = ("_settled", "ogive" if self.ogive == LifeHistory.ogive else "")
        options = {k: v for k, v in super().describe().items() if k not in unsaid}
        return {**options, "adjusted": self.adjusted}

    def bind(self, data: Any, *, batched: bool = False) -> tuple[Any, Any]:
        """The model for these data, and the data checked, collapsed and padded for it."""
        if isinstance(data.fish.length, jax.core.Tracer):
            raise InputError(
                "The parts depend on the data, which are hidden inside jit and vmap. Outside them, "
                "get `bound, _ = model.bind(example_data)`, and pass `bound`."
            )
        return Plan(self, data).bound


def _number(value: Any, test: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and test(value)


class Plan:
    """What a `LifeHistory` makes of one data set, or of a batch.

    The values in a batch, or in a `member` of one, are not screened: all get the same parts.
    """

    def __init__(self, options: LifeHistory, data: LifeData, member: bool = False) -> None:
        self.options, self.screened = options, not (data.batched or member)
        if options.ages in SUMMARIES and data.fish.reads.shape[-1] > 1:
            origin = data.fish.origin and dataclasses.replace(
                data.origin, reads=(), read_columns=()
            )
            data = data.but(reads=_summary(options.ages, data.fish.reads), origin=origin)
        if not data.batched:
            check(data)
        if options.truncated_at is not None:
            data = _recorded(data, options)
        self.data, self.aged = data, bool(usable(data.fish).any())
        self.classes = self.aged and options.ages != "continuous" and parts.in_years(data)
        found = parts.obstacles(data, self.classes, options.length_bin, self.screened)
        if data.indexed:
            found = parts.of_index(self.limb)
        without = (*options.without, *parts.OF_AGES * ("composition" in options.without))
        self.offered = parts.offered(data)
        self.obstacles: dict[str, Obstacle] = found
        self.parts = [part for part in self.offered if part not in (*found, *without)]

    @functools.cached_property
    def growth(self) -> Growth:
        """The options for the ages and lengths, resolved."""
        options, fish, changes = self.options, self.data.fish, dict[str, Any]()
        if "growth" not in self.parts:
            changes = {name: getattr(Growth, name) for name in _OF_LENGTHS} | {"error": "normal"}
        elif options.unaged is None and self.classes:
            changes["unaged"] = "use" if (~usable(fish) & (fish.length > 0)).any() else None
        if self.classes:
            shares = CatchCurve() if "mortality" in self.parts else None
            added = shares, self.measurements, options.truncated_at, "growth" in self.parts
            extension = Extension(*added, _ANY_SHARES.varying)
            changes |= {"ages": "classes", "true_age": "free", "_extension": extension}
        elif options.ages in SUMMARIES and options._given(("unaged", "min_length", "max_length")):
            changes["ages"] = None
        return options._growth(**changes).resolve(fish)

    @functools.cached_property
    def measurements(self) -> tuple[Any, ...]:
        """Those that these data have, if the ages are classes."""
        return tuple(filter(None, (kind.of(self) for kind in MEASUREMENTS))) if self.classes else ()

    @property
    def columns(self) -> list[str]:
        """The table's columns that the measurements read. Names with ~ are the model's own."""
        return [each.column for each in self.measurements if each.column[0] != "~"]

    @functools.cached_property
    def limb(self) -> Limb:
        """Of data that are an index."""
        return Limb.of(self.data, self.options.full_age)

    @property
    def ceilings(self) -> tuple[str, str]:
        """The names of the ceilings of the ogives at age and at length; "" for none."""
        if self.options.ogive != "ceiling":
            return "", ""
        return ceiling_names("maturity_at_age" in self.parts, "maturity_at_length" in self.parts)

    @functools.cached_property
    def wildness(self) -> np.ndarray:
        if "weight" not in self.parts or not self.screened:
            return np.zeros(self.data.fish.length.shape)
        return parts.wild_weights(self.data)

    @property
    def wild(self) -> np.ndarray:
        """The rows whose weights are left out."""
        return self.wildness > (0 if self.options.outliers else SLIP)

    @functools.cached_property
    def bound(self) -> tuple[LifeModel | CatchRates, Any]:
        data, has = self.data, self.parts.__contains__
        if not self.parts:
            reasons = [f"{PARTS[part]}: {why.message}" for part, why in self.obstacles.items()]
            raise InputError(" ".join([f"{data.origin.name}: no part can be fitted.", *reasons]))
        self._check_formula()
        if data.indexed:
            return CatchRates(self.options.adjusted), self.limb.rows()
        closed: list[Any] = []
        if has("maturity_at_age") and not self.classes:
            closed.append(Ogive(AT_AGE, self.ceilings[0]))
        if has("maturity_at_length"):
            closed.append(Ogive(AT_LENGTH, self.ceilings[1]))
        if has("weight"):
            closed.append(Allometry())
        ages = []
        if has("growth") or has("composition"):
            ages.append(self.growth.bind(data.fish, batched=data.batched)[0])
        model = LifeModel(tuple(ages), tuple(closed), self.options.adjusted)
        fish = data.fish if not self.options.formula else self.growth._with_columns(data.fish)
        weight = np.where(self.wild, np.nan, data.weight) if has("weight") else None
        data = data.but(fish=binding.only_design(fish, self.columns), weight=weight)
        if data.batched:
            return model, padded(data, bucket(data.fish.length.shape[-1]))
        rows = collapsed(data, binding.least_rows(model))
        if model.classes:
            check_free_size(rows.kinds.fish, model.classes.read_values)
        return model, rows

    def _check_formula(self) -> None:
        """Refuse a formula for a part that is not fitted."""
        varied = binding.formulas_of(self.options._growth()).varied
        needed = ["growth"] if varied else []
        needed += ["mortality"] if CatchCurve.varying in varied else []
        for part in needed:
            if part not in self.parts:
                why = self.obstacles.get(part)
                reason = f"cannot be fitted: {why.message}" if why else "is left out."
                name = self.data.origin.name
                raise InputError(
                    f"{name}: a formula needs {part}, which {reason} Drop the formula for {part}."
                )
        if Gamma.varying in varied and "mortality" in self.parts:
            raise InputError("formula: a catch curve has no scale. Write z in its place.")

    @property
    def exact(self) -> bool:
        """Whether ages are taken as exact."""
        growth = self.growth
        return growth.ages in SUMMARIES or growth.read_cv == 0

    @property
    def oldest(self) -> int:
        return int(Facts(self.data.fish).oldest)


def _recorded(data: LifeData, options: LifeHistory) -> LifeData:
    """The data without any fish that was read as older than `truncated_at`."""
    fish, name = data.fish, data.origin.name
    if fish.plus_group is not None:
        raise InputError(
            f"{name}: a plus group holds the older fish, so the ages are not truncated. Drop "
            "--truncated-at."
        )
    if options.ages == "continuous" or not (usable(fish).any() and parts.in_years(data)):
        raise InputError(f"{name}: --truncated-at needs ages in whole years.")
    unaged = ~usable(fish) & (fish.length > 0)
    if unaged.any() and options.unaged != "drop":
        raise InputError(
            f"{name}: some fish have no age, and may be older than --truncated-at. If the aged "
            "ones are a random draw, add --unaged drop."
        )
    older = _summary("first", fish.reads)[..., 0] > options.truncated_at
    if not older.any():
        return data
    note = f"Dropped {data.count[older].sum():.0f} fish older than {options.truncated_at}."
    origin = fish.origin and dataclasses.replace(fish.origin, notes=(*fish.origin.notes, note))
    reads = np.where(older[..., None], np.nan, fish.reads)
    return data.but(length=np.where(older, np.nan, fish.length), reads=reads, origin=origin)


def _summary(kind: str, reads: np.ndarray) -> np.ndarray:
    if kind == "first":
        return np.take_along_axis(reads, np.isnan(reads).argmin(-1)[..., None], -1)
    summary = getattr(np.ma, kind)(np.ma.masked_invalid(reads), axis=-1)
    return summary.filled(np.nan)[..., None]
