"""`fit` and `sample` for fish in groups: each group alone, or together with shared parameters."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Params, checked_values
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.groups import solve_groups
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import data as doubts
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.checks.advice import Parted
from jaxgrowth.growth.checks.covariates import of_groups, of_unknown_young
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.fish import GrowthData, counts, distinct, usable
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model.binding import formulas_of
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.groups import checked_share, together
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.model.unassigned import Unassigned, apportioned, chances, likely
from jaxgrowth.growth.results import von_bertalanffy as forms
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.results.groups import GroupResults, JointFit
from jaxgrowth.results import calls
from jaxgrowth.tables import cells, printable

_solve_groups = compiled(solve_groups)
_chances = compiled(chances, quick=True)


@dataclasses.dataclass
class Grouping:
    """One model for all the groups, its checked `fix` and `start`, and the groups still in use."""

    model: Growth
    data: Groups
    fix: Params
    start: Params
    groups: dict[str, GrowthData]
    left_out: dict[str, str]
    """The reason, by label."""
    quick: bool

    @classmethod
    def of(cls, model: Any, data: Groups, fix: Any, start: Any, quick: bool) -> "Grouping":
        """A bad cell or option is refused here. A group that the model cannot use is left out."""
        if not isinstance(model, Growth):
            raise InputError("Fish in groups take one growth model, such as Growth().")
        check_formula(model, data.by)
        data = data.mapped(in_years) if model.curve == "seasonal" else data
        model = GrowthFit._fixing(model, fix).resolve(data.fish)
        if model.curve == "von-bertalanffy" or model.variance in BY_LENGTH:
            ages = forms.reference_ages(model, data.fish)
            model = dataclasses.replace(model, reference_ages=ages if ages[0] < ages[1] else None)
        parameters = model.bind(data.fish)[0].parameters()
        fix = checked_values("fix", fix, parameters, closed=True)
        start = checked_values("start", start, parameters)
        known = {label: fish for label, fish in data.groups.items() if label != data.unknown}
        if not known:
            raise InputError(
                f"Every fish has {data.by} {data.unknown}, so there is no group for it to join."
            )
        bound, left_out = calls.each_alone(model.bind, known)
        return cls(model, data, fix, start, {k: known[k] for k in bound}, left_out, quick)

    def alone(self) -> dict[str, GrowthFit]:
        """Each group's own fit."""
        given: dict[str, Any] = {"fix": self.fix, "start": self.start, "_quick": self.quick}
        groups = apportioned(self.data, self.groups)[0]
        return {label: calls.fit(self.model, fish, **given) for label, fish in groups.items()}

    def shared(self, share: Any) -> tuple[str, ...]:
        """The checked names to share, without any that are fixed."""
        names = checked_share(share or (), self.model, self.data.fish)
        return tuple(name for name in names if name not in self.fix)

    def drop_unidentified(self, shared: tuple[str, ...]) -> None:
        """Leave out the groups with fewer ages than the curve has parameters of their own."""
        curve = curve_of(self.model.curve, self.model.from_birth)
        own = [name for name in curve.parameters if name not in (*shared, *self.fix)]
        ages = {k: doubts.distinct_ages(self.model.counted(g)) for k, g in self.groups.items()}
        for label in (label for label, count in ages.items() if count < len(own)):
            del self.groups[label]
            self.left_out[label] = (
                f"it has too few different ages ({ages[label]}) for its own {', '.join(own)}. "
                "Share or fix more parameters."
            )
        if not self.groups:
            raise InputError(
                f"No group can be fitted. {self.data.by} {label}: {self.left_out[label]}"
            )

    def drop_failures(self, least: int) -> bool:
        """Leave out the groups that fail alone, if there are any and `least` would remain."""
        failed = {label: fit for label, fit in self.alone().items() if not fit.converged}
        if not failed or len(self.groups) - len(failed) < least:
            return False
        for label, fit in failed.items():
            aged = usable(self.groups.pop(label)).sum()
            self.left_out[label] = f"alone, its {aged} rows give {fit.status}. {fit.warnings[0]}"
        return True

    def jointly(
        self, shared: tuple[str, ...], tied: tuple[str, ...] = ()
    ) -> Callable[[tuple[str, ...]], GroupResults]:
        """A function that fits the groups together, with some of `tied` shared as well."""
        groups, unassigned = apportioned(self.data, self.groups)
        grouped, rows = together(self.model, groups, shared, tied, unassigned)
        # The labels are static, and must not call for a program of their own.
        unnamed = dataclasses.replace(grouped, labels=("",) * len(self.groups))

        def fit(equal: tuple[str, ...]) -> GroupResults:
            hold = grouped.hold(equal)
            out = _solve_groups(unnamed, rows, self.fix, self.start, hold, quick=self.quick)
            joint, parts = jax.tree.map(np.asarray, out)
            factors = {}
            if unassigned and joint.status == Status.CONVERGED:
                found = np.asarray(_chances(unnamed, rows, self.fix, joint.x))
                factors = self._reweighting(groups, unassigned, likely(found.T).T)
            joint = dataclasses.replace(joint, parameters=tuple(grouped.parameters().items()))
            fits = {}
            for i, (label, fish) in enumerate(groups.items()):
                own = jax.tree.map(lambda a, i=i: np.asarray(a[i]), parts)
                more: Any = {
                    "_quick": self.quick,
                    "_unknown": unassigned and unassigned.members[label],
                    "_reweighted": factors.get(label),
                }
                part = GrowthFit(self.model, fish, own, self.fix, **more)
                fits[label] = _reviewed(part, (*equal, *shared))
            whole = JointFit(grouped, rows, joint, self.fix, _quick=self.quick)
            return self.result(fits, (*equal, *shared), whole)

        return fit

    def _reweighting(
        self, groups: Mapping[str, GrowthData], unassigned: Unassigned, found: np.ndarray
    ) -> dict[str, np.ndarray]:
        """For each row of each group, its chance of being in that group over its share."""
        factors = {}
        for (label, fish), own in zip(groups.items(), found, strict=True):
            among, factors[label] = unassigned.members[label], np.ones(len(fish.length))
            unit = distinct(self.model.counted(fish)[among])[1]
            factors[label][among] = own[unit] / unassigned.shares[label]
        return factors

    def result(
        self, results: Mapping[str, Any], shared: tuple[str, ...] = (), joint: Any = None
    ) -> GroupResults:
        about = (self.model, self.data.fish, self.data.by)
        young = list(of_groups(self.data))
        curve = curve_of(self.model.curve, self.model.from_birth).parameters
        if self.data.unknown is not None and "t0" in curve.keys() - {*shared, *self.fix}:
            young += of_unknown_young(self.data.by, self.data.fish, list(self.groups.values()))
        more = (apportioned(self.data, self.groups)[1], tuple(young))
        usual = forms.reference_ages(
            dataclasses.replace(self.model, reference_ages=None), self.data.fish
        )
        parted = Parted(self.data.fish, self.data.unknown, shared, usual)
        among: Any = {"_by": self.data.by, "_parted": parted}
        results = {
            label: dataclasses.replace(r, **among) if isinstance(r, GrowthFit) else r
            for label, r in results.items()
        }
        return GroupResults(*about, results, shared, dict(self.left_out), joint, *more)


def check_formula(model: Growth, by: str) -> None:
    """Refuse a formula that names the column of the groups."""
    if cells.key(by) in map(cells.key, formulas_of(model).uses):
        raise InputError(
            f"--by and --formula both compare the groups of {printable(by)}. Drop one."
        )


def _reviewed(part: GrowthFit, shared: tuple[str, ...]) -> GrowthFit:
    """One group's part of a joint fit, with warnings about the parameters that are its own."""
    lines = list(cautions.of_data(part.model, part.data, part._fix, checked=True))
    if part.converged:
        given, used = {**part._fix, **dict.fromkeys(shared)}, part.model.counted(part.data)
        lines += doubts.of_fit(
            used, part.estimate, given, part.n, len(part.estimate.keys() - given)
        )
        lines += cautions.of_curve(part)
        if "linf" in part.estimate.keys() - given:
            lines += cautions.of_asymptote(used, part.estimate["linf"], np.nan)
    return dataclasses.replace(part, _warnings=tuple(lines))


def fit_groups(model: Any, data: Groups, share: Any, **options: Any) -> GroupResults:
    """If the joint fit fails, the groups that also fail alone are left out of it."""
    grouping = Grouping.of(model, data, options["fix"], options["start"], options["_quick"])
    if not (shared := grouping.shared(share)) and data.unknown is None:
        return grouping.result(grouping.alone())
    grouping.drop_unidentified(shared)
    result = grouping.jointly(shared)(())
    if not result.ok and grouping.drop_failures(least=1):
        return grouping.jointly(shared)(())
    return result


def sample_groups(model: Any, data: Groups, share: Any, **options: Any) -> GroupResults:
    """Priors keep a small group proper, so none is left out for its size."""
    from jaxgrowth.engine.mcmc.priors import expand
    from jaxgrowth.growth.results.posterior import GrowthPosterior
    from jaxgrowth.results.sampling import sample

    priors = options["priors"]
    if isinstance(model, Growth):
        model = GrowthPosterior._expecting(model, priors)
    grouping = Grouping.of(model, data, options["fix"], options["start"], options["_quick"])
    model, (groups, unassigned) = grouping.model, apportioned(grouping.data, grouping.groups)
    if not (shared := grouping.shared(share)) and unassigned is None:
        return grouping.result({name: sample(model, g, **options) for name, g in groups.items()})

    grouped, rows = together(model, groups, shared, (), unassigned)
    parameters = dict(grouped.model.parameters())
    free = [name for name in parameters if name not in grouping.fix]
    joint = sample(
        grouped, rows, **{**options, "priors": expand(priors, GrowthPosterior._prior_sets(), free)}
    )
    run, posteriors = joint._run, {}
    inputs = joint._inputs._replace(parameters=parameters, fix=grouping.fix, start=grouping.start)
    fish = counts(rows["groups"]).sum(1)
    for label, index, n in zip(groups, grouped.elements(), fish, strict=True):
        summary = run.summary._make(field[index] for field in run.summary)
        own = run._replace(draws=run.draws[..., index], summary=summary, free=run.free[index], n=n)
        posteriors[label] = GrowthPosterior(model, groups[label], (own,), inputs)._review(priors)
    return grouping.result(posteriors, shared, joint)
