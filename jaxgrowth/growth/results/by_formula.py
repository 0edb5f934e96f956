"""What a formula adds to a result: sentences, warnings, tables and figures."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.binding import formulas_of
from jaxgrowth.growth.model.effects.columns import origin_of
from jaxgrowth.growth.model.effects.design import GROUP, label, mixture_in
from jaxgrowth.growth.model.effects.formula import columns_in
from jaxgrowth.growth.model.effects.small_samples import freedom
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.curves import Curves, beside
from jaxgrowth.growth.results.report import figures, span
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Plot, Sheet, records
from jaxgrowth.tables import printable

_GROUP_AGES, _FEW_GROUPS = 21, 6
_ROUGH = 0.1  # in log-likelihood, among 100 groups or fewer
_MOST_PANELS, _MOST_LEVELS = 6, 12
_FAR = 3.0  # ranges of a column


class ByFormula:
    """Of one result. Each part is worked out when it is first wanted."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.model, self.sampled = curves, curves.predictor, curves.sampled
        self.formulas = self.sampled.design.formulas
        self.by = printable(":".join(self.formulas.group))

    def facts(self) -> list[str]:
        lines = [f"Formula: {'; '.join(map(printable, self.curves.options.formula))}."]
        if self.model.slopes:
            moved = ", ".join(self.formulas.terms)
            lines.append(f"The estimates of {moved} are {self.base(self.formulas.covariates)}.")
        if self.model.random:
            count = len(np.unique(self.sampled.values[GROUP]))
            lines.append(f"There are {count} groups by {self.by}, and the curve is their median.")
        return lines

    def base(self, covariates: Iterable[str]) -> str:
        """Where the parameters that follow these columns are stated."""
        bases = [
            f"{printable(name)} is {printable(next(iter(self.sampled.labels(name))))}"
            if self.sampled.is_factor(name)
            else "each numeric term is 0"
            for name in covariates
        ]
        return f"where {', '.join(dict.fromkeys(bases))}"

    def bases(self) -> dict[str, str]:
        """The `base` of each parameter that follows covariates."""
        return {
            name: self.base(c for term in terms for v in term for c in columns_in(v.tree))
            for name, terms in self.formulas.terms.items()
            if terms
        }

    def cautions(self) -> list[Notice]:
        """Where a column is far from 0, at which the parameters are stated."""
        lines = []
        for column in self.sampled.columns:
            values = self.sampled.values[column.key]
            (variable, _), *others = column.parts
            if not others and np.abs(values).min() > _FAR * np.ptp(values):
                name, middle = printable(variable.text), float(f"{np.median(values):.4g}")
                lines.append(
                    Notice(
                        "far_from_zero",
                        f"{name} is never near 0, so the parameters that are stated there are a "
                        "long extrapolation. The slopes and predictions are sound.",
                        "To state them among the "
                        f"fish, write I({name} {'-+'[middle < 0]} {abs(middle):g}).",
                    )
                )
        return lines

    def of_groups(self, fit: Any) -> list[Notice]:
        """The warnings about a converged fit's random effects."""
        if self.model.random is None:
            return []
        curves, lines = self.curves, []
        for name, sd in self.model.random.sds.items():
            if fit.estimate[sd] == 0 and sd not in fit._fix:
                finding = (
                    f"{sd} is 0: {name} varies with {self.by} no more than chance would make it. "
                    "That is a result, and --intervals profile gives its upper limit."
                )
                lines.append(Notice("no_variance", finding))
        if (groups := int(freedom(self.model, curves.data).groups)) < _FEW_GROUPS:
            finding = (
                f"There are only {groups} groups by {self.by}, which say little of the variance "
                "between them."
            )
            lines.append(Notice("few_groups", finding, "Consider a fixed factor in its place."))
        error = float(curves.modes.error[0])
        if fit._whole and not curves.model.free:  # the search may have kept a lesser mode
            error = fit.loglik - float(curves.modes.loglik[0])
        if abs(error) > _ROUGH * max(groups / 100, 1) ** 0.5:
            finding = (
                "The integral over the effects is rough for these data: the log-likelihood is "
                f"{error:+.2f} from that of a dense rule."
            )
            remedy = "Treat the estimates and their errors as approximate."
            if len(self.model.random.names) > 1:
                remedy = "Give fewer parameters a random effect."
            lines.append(Notice("rough_integral", finding, remedy))
        return lines

    def json(self, converged: bool) -> dict[str, Any]:
        """The groups and their effects."""
        if not (self.model.random and converged):
            return {}
        return {"groups": records(self.groups), "effects": records(self.effects)}

    @functools.cached_property
    def typical(self) -> Columns:
        """The parameters that follow covariates, for the average fish."""
        found, spread = self.curves.tables(self.sampled.at(1.0))[1], self.curves.spread
        names = list(self.formulas.terms)
        suffixes = {"estimate": "", spread: f"_{spread}", "lower": "_lower", "upper": "_upper"}
        columns = {h: [found[name + suffix][0] for name in names] for h, suffix in suffixes.items()}
        return {"parameter": names, **columns}

    @functools.cached_property
    def groups(self) -> Columns:
        cases = self.sampled.of_groups(np.ones(1))
        return beside(cases.shown, self.curves.tables(cases)[1])

    @functools.cached_property
    def effects(self) -> Columns:
        """Each group's deviations, on the formula's scale."""
        found = self.curves.tables(self.sampled.of_groups(np.ones(1)))[2]
        spread = self.curves.spread
        names, levels = self.model.effects[::-1], self._levels
        return {
            "group": [":".join(self.formulas.group)] * (len(names) * len(levels)),
            "level": levels * len(names),
            "parameter": [name for name in names for _ in levels],
            "estimate": np.concatenate([found[name] for name in names]),
            spread: np.concatenate([found[f"{name}_{spread}"] for name in names]),
        }

    @property
    def _levels(self) -> list[str]:
        shown = self.sampled.of_groups(np.ones(1)).shown
        columns = (shown[name] for name in self.formulas.group)
        return [":".join(parts) for parts in zip(*columns, strict=True)]

    @functools.cached_property
    def group_curves(self) -> Columns:
        cases = self.sampled.of_groups(span(self.curves.fish, _GROUP_AGES))
        names = {name: cases.shown[name] for name in self.formulas.group}
        return beside(names, self.curves.tables(cases)[0])

    def sheets(self) -> list[Sheet]:
        sheets = []
        if self.model.slopes:
            sheets.append(Sheet("typical", "At the mean covariates", lambda: self.typical))
        if self.model.random:
            own = ", at the mean covariates of its own fish" if self.model.slopes else ""
            sheets += [
                Sheet("groups", f"Each group's parameters{own}", lambda: self.groups, False),
                Sheet("effects", "Each group's deviations", lambda: self.effects, False),
                Sheet("group_curves", "Each group's curve", lambda: self.group_curves, False),
            ]
        return sheets

    @property
    def caption(self) -> str:
        """Of the figure of the curve."""
        return f"The population's curve{' at the mean covariates' if self.bends else ''}."

    def marked(self, figure: Any) -> Any:
        """That figure, with any groups' own curves, and a legend that says whose the curve is."""
        if self.model.random:
            each = (self.group_curves[n].reshape(-1, _GROUP_AGES) for n in ("age", "length"))
            figures().add_curves(figure, *each, self.by)
        if self.bends:
            figure.axes[0].get_legend().set_title("At the mean covariates")
        return figure

    @property
    def bends(self) -> bool:
        """Whether the curve follows covariates."""
        return bool(set(self.model.sloped) - set(self.model.of_shares))

    def plots(self) -> list[Plot]:
        length, plots = origin_of(self.curves.counted).length, []

        def groups() -> Any:
            table = self.curves.tables(self.sampled.compared())[1]
            return figures().group_effects(table, self._levels, self.model.effects[::-1], self.by)

        if self.bends:
            caption = "The curve at several values of each covariate, with 95% intervals."
            plots.append(
                Plot("covariates", caption, lambda: figures().contrasts(self._contrasts(), length))
            )
        if self.model.random:
            caption = "Each group's parameters, with 95% intervals."
            if self.model.slopes:
                caption += " A covariate that varies within groups is at the same value in all."
            plots.append(Plot("groups", caption, groups))
        return plots

    def _contrasts(self) -> dict[str, dict[str, Columns]]:
        panels, age = {}, span(self.curves.fish, _GROUP_AGES * 2)
        for name in self.formulas.covariates[:_MOST_PANELS]:
            values: Any = list(self.sampled.labels(name))[:_MOST_LEVELS]
            if not self.sampled.is_factor(name):
                ends = np.quantile(self.sampled.values[name], [0.05, 0.5, 0.95], method="nearest")
                values = [f"{v:.8g}" for v in np.unique(ends)]
            panels[name] = {value: self.curves.predicted(age, at={name: value}) for value in values}
        return panels


def unknown_group(model: Growth, data: GrowthData) -> dict[str, Any]:
    """For the JSON: how the fish of an unknown level were shared out, if there are any."""
    mixture = mixture_in(formulas_of(model), data)
    if mixture is None:
        return {}
    labels = (label(data, mixture.column, level) for level in mixture.levels)
    shares = dict(zip(labels, mixture.shares, strict=True))
    return {"unknown_group": {"label": mixture.label, "shares": shares}}
