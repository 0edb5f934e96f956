"""The fits or posteriors of groups, side by side."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.model.bootstrap import resampled
from jaxgrowth.growth.model.candidates import at_mean_read
from jaxgrowth.growth.model.groups import together
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.model.unassigned import Unassigned
from jaxgrowth.growth.results.clusters import check_within, clustered_groups
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.exports import Exported
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.results.report import curve_in_words, figures, span
from jaxgrowth.notices import Notice, owners
from jaxgrowth.results import checks
from jaxgrowth.results.archive import write_archive
from jaxgrowth.results.family import family_of, family_of_class
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.fit_tables import remarks
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import frame

if TYPE_CHECKING:
    import pandas as pd

FEW_GROUPS = 4


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class JointFit(Fit):
    """The fit of a `Grouped` growth model."""

    _members: Any = dataclasses.field(default=None, kw_only=True)
    """Each group's counted fish, and which of them are of an unknown group."""

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = self.data["groups"].length.shape[1]
        return clustered_groups(self._members, cluster, size, self.model.mixed)

    def _resamples(self, replicates: int, seed: int) -> tuple[Any, Iterator[Any]]:
        batches = resampled(self.data["groups"], replicates, seed)
        return self.model, ({"groups": batch} for batch in batches)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GroupResults(Exported):
    """A fit or a posterior for each group. Where parameters are shared, these are parts of one."""

    model: Growth
    data: GrowthData
    by: str
    groups: dict[str, Any]
    """By label."""
    shared: tuple[str, ...]
    left_out: dict[str, str]
    """The reason, by label."""
    _joint: Any = None
    _unassigned: Unassigned | None = None
    _warnings: tuple[Notice, ...] = ()
    _kind: ClassVar[str] = "growth-groups"
    _how_mixed: ClassVar[str] = "and count in each by its share: {shares}."
    """How the fish of an unknown group are used, as the end of a sentence."""

    @property
    def ok(self) -> bool:
        return bool(self._good)

    @property
    def status(self) -> str:
        """`converged` if every group did, `partial` if some did, or else the first failure."""
        if not self.ok:
            return next(iter(self.groups.values())).status
        return "converged" if len(self._good) == len(self.groups | self.left_out) else "partial"

    @property
    def n(self) -> Any:
        """The fish in the groups that converged. `loglik` and `aic` cover the same groups."""
        n = round(sum(result.n for result in self._good.values()), 6)
        return int(n) if n % 1 == 0 else n

    @property
    def loglik(self) -> float:
        return self._total("loglik")

    @property
    def aic(self) -> float:
        return self._total("aic")

    def _notices(self) -> list[Notice]:
        joint = self._joint._notices() if self._joint else []
        fits = [result for result in self.groups.values() if isinstance(result, GrowthFit)]
        said = (self.data.origin or Origin()).warnings
        found = [*(each for each in said if not any(fit._answers(each) for fit in fits)), *joint]
        for label, why in self.left_out.items():
            found.append(Notice("group_left_out", why, scope=f"{self.by} {label} was left out"))
        failed_first = sorted(self.groups.items(), key=lambda item: item[1].ok)
        for notice, labels in owners((k, each._notices()) for k, each in failed_first).items():
            if notice not in joint:
                found.append(notice.within(f"{self.by} {', '.join(labels)}"))
        return [*found, *self._warnings]

    @property
    def checks(self) -> tuple[Check, ...]:
        """Each check's worst outcome in any group. A group's own fit has its own."""
        return checks.worst(
            dataclasses.replace(c, finding=f"For {self.by} {label}: {c.finding}" * bool(c.finding))
            for label, each in self.groups.items()
            for c in (() if self._sampled else each.checks)
        )

    def interval(self, level: float = 0.95, **options: Any) -> dict[str, Any]:
        """Each group's `interval`, by label."""
        self._check_clusters(options.get("cluster"))
        if self._joint is None:
            return {label: each.interval(level, **options) for label, each in self.groups.items()}
        ends = self._whole.interval(level, **options)
        return {
            label: {
                name: pair if name in self.shared else tuple(float(end[i]) for end in pair)
                for name, pair in ends.items()
            }
            for i, label in enumerate(self.groups)
        }

    def predict(self, age: Any, level: float = 0.95, *, at: Any = None) -> "pd.DataFrame":
        """Each converged group's `predict`, with a column for the group."""
        each = {label: r._curves.predicted(age, level, at) for label, r in self._good.items()}
        return frame(stack_tables(each))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        content = {
            **self._stored(),
            "by": self.by,
            "shared": self.shared,
            # Labels are users' text, so they are never keys, where they could pass for markers.
            "left_out": list(self.left_out.items()),
            "groups": [(label, result._content()) for label, result in self.groups.items()],
            "joint": self._joint and self._joint._content(),
            "warnings": self._warnings,
        }
        if self._unassigned:
            content["unassigned"] = self._unassigned.stored()
        write_archive(path, self._kind, content, overwrite=overwrite)

    def _stored(self) -> dict[str, Any]:
        return family_of(self.model).fit._store(self.model, self.data)

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        family = family_of_class(cls)
        kinds: Any = (family.fit, JointFit)
        if "runs" in content["groups"][0][1]:
            from jaxgrowth.results.posterior import Posterior

            kinds = (family.posterior(), Posterior)
        (model, data), shared = family.fit._restore(content), tuple(content["shared"])
        groups = {label: kinds[0]._load(saved) for label, saved in content["groups"]}
        mixed = Unassigned.restored(content.get("unassigned"))
        if joint := content["joint"]:
            fish = {label: result.data for label, result in groups.items()}
            grouped, rows = together(model, fish, shared, (), mixed)
            joint = dataclasses.replace(kinds[1]._load(joint), model=grouped, data=rows)
        more = (dict(content["left_out"]), joint, mixed, tuple(content.get("warnings", ())))
        return cls(model, data, content["by"], groups, shared, *more)

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        if not self.ok or not all(isinstance(each, GrowthFit) for each in self.groups.values()):
            raise InputError("Lines for Stock Synthesis need fits to aged fish that converged.")
        return {label: fit._sources(units)[0][""] for label, fit in self._good.items()}, self.by

    def _check_clusters(self, cluster: Any) -> None:
        check_within(self.by, {k: r.data for k, r in self.groups.items()}, cluster)

    def _with_intervals(
        self, method: str, replicates: int = 1000, seed: int = 0, cluster: Any = None
    ) -> Self:
        self._check_clusters(cluster)
        settings = (method, replicates, seed, cluster)
        if self._joint is None:
            groups = {label: fit._with_intervals(*settings) for label, fit in self.groups.items()}
            return dataclasses.replace(self, groups=groups)
        joint, groups = self._whole._with_intervals(*settings), {}
        for (label, fit), index in zip(self.groups.items(), joint.model.elements(), strict=True):
            own = joint._limits and joint._limits._replace(ends=joint._limits.ends[:, index])
            fit = dataclasses.replace(fit, _limits=own)
            groups[label] = _robust_part(fit, joint, index) if joint._robust else fit
        return dataclasses.replace(self, groups=groups, _joint=joint)

    def _remedied(self, applied: Any, first: Self) -> Self:
        groups = {k: r._remedied(applied, first.groups.get(k, r)) for k, r in self.groups.items()}
        return dataclasses.replace(self, groups=groups)

    @property
    def _has_units(self) -> bool:
        return (self._joint or next(iter(self.groups.values())))._has_units

    @property
    def _whole(self) -> Any:
        """The joint result, knowing which fish its units are."""
        if self._sampled:
            return self._joint
        among = self._unassigned.members if self._unassigned else {}
        members = [(self.model.counted(r.data), among.get(k)) for k, r in self.groups.items()]
        return dataclasses.replace(self._joint, _members=members)

    def _showing(self, shown: tuple[str, ...]) -> Self:
        groups = {label: each._showing(shown) for label, each in self.groups.items()}
        return dataclasses.replace(self, groups=groups)

    @property
    def _good(self) -> dict[str, Any]:
        return {label: result for label, result in self.groups.items() if result.ok}

    @property
    def _sampled(self) -> bool:
        return not isinstance(next(iter(self.groups.values())), Fit)

    def _total(self, name: str) -> float:
        if self._sampled:
            raise InputError(f"Posteriors have no {name}.")
        parts = [self._joint] if self._joint else self._good.values()
        return sum(getattr(part, name) for part in parts) if self.ok else np.nan

    def _overview(self) -> Columns:
        keys = ["status", "n", *["loglik", "aic"] * (not self._sampled and not self._joint)]
        rows = {label: {k: [getattr(r, k)] for k in keys} for label, r in self.groups.items()}
        return stack_tables(rows | {label: {"status": ["left_out"]} for label in self.left_out})

    def _mixture(self) -> list[str]:
        if not (mixed := self._unassigned):
            return []
        shares = ", ".join(f"{label} {share:.3g}" for label, share in mixed.shares.items())
        how = self._how_mixed.format(shares=shares)
        return [f"Fish of {self.by} {mixed.label} belong to one of the other groups, {how}"]

    def _json(self) -> dict[str, Any]:
        mixed = self._unassigned
        return {
            "status": self.status,
            "n": self.n,
            **({} if self._sampled else {"loglik": self.loglik, "aic": self.aic}),
            "by": self.by,
            "shared": self.shared,
            **({"unknown_group": {"label": mixed.label, "shares": mixed.shares}} if mixed else {}),
            "groups": {
                label: {k: v for k, v in result._json().items() if k not in ("model", "version")}
                for label, result in self.groups.items()
            },
            "left_out": self.left_out,
            **({} if self._sampled else {"checks": checks.records(self.checks)}),
            "warnings": self.warnings,
            "model": self.model.describe(),
            "version": __version__,
        }

    def _sheets(self, documents: Mapping[str, Document]) -> list[Sheet]:
        """The groups' tables of each name as one, with an overview after the first."""
        by_name: dict[str, dict[str, Sheet]] = {}
        for label, document in documents.items():
            for sheet in document.sheets:
                name = "random_groups" if sheet.name == "groups" else sheet.name
                by_name.setdefault(name, {})[label] = dataclasses.replace(sheet, name=name)
        sheets = [
            dataclasses.replace(next(iter(each.values())), columns=functools.partial(_joined, each))
            for each in by_name.values()
        ]
        return [sheets[0], Sheet("groups", "Groups", self._overview), *sheets[1:]]

    def _document(self) -> Document:
        documents = {label: each._document() for label, each in self.groups.items()}
        sheets, first = self._sheets(documents), next(iter(self.groups.values()))
        long = ("derived", *["auto"] * (len(self.groups) > FEW_GROUPS))
        sheets = [dataclasses.replace(s, brief=s.brief and s.name not in long) for s in sheets]
        about = [
            *of_data(self.model, self.data),
            *in_words(self.model, first._fix),
            *self._of_formula(),
        ]
        caption = (
            "Each converged group's curve, with its 95% interval. Fish are at their mean read."
        )
        plots = [Plot("curves", caption, self._curves)] * self.ok
        if self.model.formula and len(documents) <= FEW_GROUPS:
            plots += self._own_plots({k: r._by_formula.plots() for k, r in self._good.items()})
        what = "posteriors for" if self._sampled else "fits to"
        title = f"Growth {what} {(self.data.origin or Origin()).name}"
        passages = [self._passage()] if self._export else []
        return Document(title, self._facts(about), self._notices(), sheets, plots, passages)

    def _of_formula(self) -> list[str]:
        """What any formula has to say. A line that is not true of all the groups names its own."""
        if not self.model.formula:
            return []
        each = {label: result._by_formula.facts() for label, result in self._good.items()}
        lines = (
            line if all(line in other for other in each.values()) else f"{self.by} {label}: {line}"
            for label, own in each.items()
            for line in own
        )
        return list(dict.fromkeys(lines))

    def _facts(self, about: list[str]) -> list[str]:
        """The document's sentences, around those `about` the model and the data."""
        outcome = f"Status: {self.status}. n = {self.n}"
        if self.ok and not self._sampled:
            outcome += f", log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        return [
            *([] if self._sampled else self._lead()),
            *about,
            *self._mixture(),
            f"Groups: by {self.by}, sharing {', '.join(self.shared) or 'no parameter'}.",
            f"{outcome}.",
        ]

    def _own_plots(self, plots: Mapping[str, Sequence[Plot]]) -> list[Plot]:
        """Each of these groups' figures, numbered and captioned by its group."""
        return [
            plot.of_group(i, f"{self.by} {label}")
            for i, (label, own) in enumerate(plots.items(), 1)
            for plot in own
        ]

    def _lead(self) -> list[str]:
        """The curves, if they are few, and the checks. The warnings give each group's own."""
        few = self._good if len(self.groups) <= FEW_GROUPS else {}
        curves = [f"{self.by} {k}: {line}" for k, r in few.items() for line in self._headline(r)]
        done = remarks(next(iter((self._good or self.groups).values())))
        return [*curves, *done, *checks.in_words(self.checks)]

    def _headline(self, fit: Any) -> list[str]:
        return curve_in_words(fit)

    def _curves(self) -> Any:
        fish = {label: at_mean_read(result.data) for label, result in self._good.items()}
        bands = {label: r._curves.predicted(span(fish[label])) for label, r in self._good.items()}
        return figures().groups(fish, bands, (self.data.origin or Origin()).length, self.by)


def _robust_part(part: GrowthFit, joint: JointFit, index: np.ndarray) -> GrowthFit:
    """A group's share of the joint fit's robust errors. `index` is its parameters' places."""
    assert joint._robust is not None
    stretch = np.linalg.pinv(joint._wald.root) @ joint._solution.root
    new = {"root": part._wald.root @ stretch, "covariance": joint.covariance[np.ix_(index, index)]}
    record = joint._robust._replace(wald={name: getattr(part._wald, name) for name in new})
    return dataclasses.replace(
        part, _solution=dataclasses.replace(part._solution, **new), _robust=record
    )


def _joined(sheets: Mapping[str, Sheet]) -> Columns:
    stacked = stack_tables({label: sheet.columns() for label, sheet in sheets.items()})
    if "check" not in stacked:
        return stacked
    failed_first = np.argsort(stacked["result"] == "passed", kind="stable")
    return {name: column[failed_first] for name, column in stacked.items()}


def stack_tables(tables: Mapping[str, Columns]) -> Columns:
    """Tables one under another, with a first column for the group and None for gaps."""
    sizes = [len(next(iter(table.values()))) for table in tables.values()]
    stacked: dict[str, Any] = {"group": np.repeat(np.array(list(tables), object), sizes)}
    for name in dict.fromkeys(name for table in tables.values() for name in table):
        parts = zip(tables.values(), sizes, strict=True)
        column = np.concatenate([table.get(name, [None] * size) for table, size in parts])
        stacked["grouping" if name == "group" else name] = column
    return stacked
