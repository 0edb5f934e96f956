"""The sentences, tables and figures that fits and posteriors with formulas share."""

import functools
from typing import Any

import numpy as np

from jaxgrowth.growth.data.fish import each_row, labels_of
from jaxgrowth.growth.model.effects.columns import origin_of
from jaxgrowth.growth.model.effects.design import GROUP
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.results.effects.curves import Curves
from jaxgrowth.growth.results.report import aged, figures
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Plot, Sheet
from jaxgrowth.tables import printable

_AGES, _GROUP_AGES = 101, 21
_MOST_PANELS, _MOST_LEVELS = 6, 12
_FAR = 3.0  # ranges of a column


class Report:
    """Of one result. Each part is worked out when it is first wanted."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.model, self.sampled = curves, curves.model, curves.sampled
        self.formulas = self.sampled.design.formulas
        self.by = printable(":".join(self.formulas.group))

    def facts(self) -> list[str]:
        lines = [f"Formula: {'; '.join(map(printable, self.curves.options.formula))}."]
        if self.model.slopes:
            moved = ", ".join(self.formulas.terms)
            bases = [
                f"{printable(name)} is {printable(next(iter(self.sampled.labels(name))))}"
                if self.sampled.is_factor(name)
                else "each numeric term is 0"
                for name in self.formulas.covariates
            ]
            lines.append(f"The estimates of {moved} are where {', '.join(dict.fromkeys(bases))}.")
        if self.model.random:
            count = len(np.unique(self.sampled.values[GROUP]))
            lines.append(f"There are {count} groups by {self.by}, and the curve is their median.")
        return lines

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

    def predicted(self, age: Any, level: float = 0.95, at: Any = None) -> Columns:
        cases = self.sampled.at(age, at)
        return _beside(cases.shown, self.curves.tables(cases, level)[0])

    @functools.cached_property
    def fish(self) -> Columns:
        data = self.curves.listed
        listed, index = each_row(data)
        table = {**listed, **{name: values[index] for name, values in self.curves.fish.items()}}
        if self.model.shares is None or data._mixture is None:
            return table
        shown = ~np.isnan(data.length) & (data.count > 0)
        name = data._mixture.column
        return _beside({name: labels_of(data, name)[shown].astype(object)}, table)

    def _span(self, count: int) -> np.ndarray:
        age = aged(self.fish)["age"]
        return np.linspace(age.min(), age.max(), count)

    @functools.cached_property
    def curve(self) -> Columns:
        return self.predicted(self._span(_AGES))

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
        return _beside(cases.shown, self.curves.tables(cases)[1])

    @functools.cached_property
    def effects(self) -> Columns:
        """Each group's deviations, on the formula's scale."""
        found, spread = (
            self.curves.tables(self.sampled.of_groups(np.ones(1)))[2],
            self.curves.spread,
        )
        names, levels = self.model.random[::-1], self._levels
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
        cases = self.sampled.of_groups(self._span(_GROUP_AGES))
        names = {name: cases.shown[name] for name in self.formulas.group}
        return _beside(names, self.curves.tables(cases)[0])

    def sheets(self) -> list[Sheet]:
        sheets = [
            Sheet("curve", "Length at age, with 95% intervals", lambda: self.curve, False),
            Sheet("fish", "Each fish", lambda: self.fish, False),
        ]
        if self.model.slopes:
            sheets.insert(0, Sheet("typical", "At the mean covariates", self.typical))
        if self.model.random:
            own = ", at the mean covariates of its own fish" if self.model.slopes else ""
            sheets += [
                Sheet("groups", f"Each group's parameters{own}", lambda: self.groups, False),
                Sheet("effects", "Each group's deviations", lambda: self.effects, False),
                Sheet("group_curves", "Each group's curve", lambda: self.group_curves, False),
            ]
        return sheets

    def plots(self) -> list[Plot]:
        latent, length = (
            self.curves.options.ages not in SUMMARIES,
            origin_of(self.curves.counted).length,
        )
        axis = "Estimated age" if latent else "Age"

        def curve() -> Any:
            figure = figures().curve(aged(self.fish), self.curve, length, axis)
            if self.model.random:
                each = (self.group_curves[n].reshape(-1, _GROUP_AGES) for n in ("age", "length"))
                _figures().add_curves(figure, *each, self.by)
            return figure

        def residuals() -> Any:
            fish, reads = self.fish, self.curves.rows.reads[each_row(self.curves.listed)[1]]
            if latent:  # an age estimated from length would correlate with them
                mean = np.ma.masked_invalid(reads).mean(1)
                fish = {**fish, "age": np.where(np.ma.getmaskarray(mean), fish["age"], mean.data)}
            return figures().residuals(aged(fish), "Mean read" if latent else axis)

        def groups() -> Any:
            table = self.curves.tables(self.sampled.compared())[1]
            return _figures().groups(table, self._levels, self.model.random[::-1], self.by)

        where = " at the mean covariates" * bool(self.model.slopes)
        plots = [
            Plot("curve", f"The population's curve{where}.", curve),
            Plot("residuals", "Residuals of length about each fish's own curve.", residuals),
        ]
        if self.model.slopes:
            caption = "The curve at several values of each covariate, with 95% intervals."
            plots.append(
                Plot("covariates", caption, lambda: _figures().contrasts(self._contrasts(), length))
            )
        if self.model.random:
            caption = "Each group's parameters, with 95% intervals."
            if self.model.slopes:
                caption += " A covariate that varies within groups is at the same value in all."
            plots.append(Plot("groups", caption, groups))
        return plots

    def _contrasts(self) -> dict[str, dict[str, Columns]]:
        panels, age = {}, self._span(_GROUP_AGES * 2)
        for name in self.formulas.covariates[:_MOST_PANELS]:
            values: Any = list(self.sampled.labels(name))[:_MOST_LEVELS]
            if not self.sampled.is_factor(name):
                ends = np.quantile(self.sampled.values[name], [0.05, 0.5, 0.95], method="nearest")
                values = [f"{v:.8g}" for v in np.unique(ends)]
            panels[name] = {value: self.predicted(age, at={name: value}) for value in values}
        return panels


def _beside(shown: Columns, table: Columns) -> Columns:
    """Users' columns and then ours, which keep their names."""
    return {**{f"{n} (column)" if n in table else n: a for n, a in shown.items()}, **table}


def _figures() -> Any:
    """The module of figures, which is slow to import."""
    from jaxgrowth.growth.results.effects import figures

    return figures
