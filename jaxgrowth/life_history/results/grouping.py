"""`fit` and `sample` for life histories in groups."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.life_history.data.specimens import LifeData, LifeGroups
from jaxgrowth.life_history.model.options import LifeHistory
from jaxgrowth.life_history.results.groups import LifeHistoryGroups
from jaxgrowth.life_history.results.mixture import Mixture
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls

_SMALLEST, _LEAST_KNOWN = 0.1, 3  # a share of all the fish, and fish in each group


def fit_groups(model: Any, data: LifeGroups, share: Any, **given: Any) -> LifeHistoryGroups:
    """Each group alone; or, with fish of an unknown group, as the parts of a mixture."""
    result = _each(calls.fit, model, data, data.groups, share, given)
    if not (unassigned := data.unassigned) or len(data.groups) == 1:
        return result
    mixture = Mixture.of(result.groups, unassigned) if result.status == "converged" else None
    r = mixture.weights() if mixture else None
    if mixture and r is not None:
        fits = {}
        for (label, first), own in zip(result.groups.items(), r, strict=True):
            member = mixture.members[label]
            options = {**given, "fix": first._fix, "start": None}
            fit = calls.fit(first.model, member.weighted(own * mixture.fish), **options)
            fits[label] = fit._after(first, _by=data.by, _unknown=member.unknown)
        if all(fit.converged for fit in fits.values()):
            louis = mixture.louis(fits, r)
            groups = louis.widened(fits)
            return dataclasses.replace(
                result,
                groups=groups,
                _unassigned=unassigned,
                _louis=louis,
                _warnings=_of_young(data, fits),
            )
    known = {k: _without(fish, unassigned.members[k]) for k, fish in data.groups.items()}
    notice = Notice(
        "unknown_left_out",
        f"The fish of {data.by} {unassigned.label} are left out, because a group's fit failed "
        "while they were being placed. If they are the smallest fish, that biases growth and "
        "maturity.",
        "Fit all the fish together, or leave a part out with --without.",
    )
    result = _each(calls.fit, model, data, known, share, given)
    return dataclasses.replace(result, _warnings=(notice,))


def _of_young(data: LifeGroups, fits: Mapping[str, Any]) -> tuple[Notice, ...]:
    """With no young fish of a known group, the mixture can part the long from the short."""
    assert data.unassigned
    if not any("t0" in fit.estimate for fit in fits.values()):
        return ()
    everyone = data.everyone
    used = (everyone.count > 0) & np.isfinite(everyone.fish.length)
    length, count = everyone.fish.length[used], everyone.count[used]
    small = np.quantile(length, _SMALLEST, weights=count, method="inverted_cdf")
    known = sum(
        fish.count[~data.unassigned.members[label] & (fish.fish.length <= small)].sum()
        for label, fish in data.groups.items()
    )
    if known >= _LEAST_KNOWN * len(fits):
        return ()
    finding = (
        f"Almost none of the smallest fish has a known {data.by}, so the data say little about how "
        "the groups differ when young. The intervals of t0 are too narrow."
    )
    return (Notice("young_all_unknown", finding, "Draw no conclusion from a difference in t0."),)


def _without(data: LifeData, rows: np.ndarray) -> LifeData:
    return data.but(count=np.where(rows, 0.0, data.count))


def sample_groups(model: Any, data: LifeGroups, share: Any, **given: Any) -> LifeHistoryGroups:
    """Fish of an unknown group keep the weights that they have at the maximum likelihood."""
    from jaxgrowth.results.sampling import sample

    if not data.unassigned or len(data.groups) == 1:
        return _each(sample, model, data, data.groups, share, given)
    fits = fit_groups(model, data, share, fix=given.get("fix"), _quick=True)
    weighted = {label: fit.data for label, fit in fits.groups.items()}
    notice = Notice(
        "weights_as_known",
        f"Each fish of {data.by} {data.unassigned.label} is weighted by its likeliest probability "
        "of being in each group. That is taken as known, so the intervals are too narrow.",
        "A fit by maximum likelihood allows for it.",
    )
    result = _each(sample, model, data, weighted, share, given)
    return dataclasses.replace(result, _warnings=fits._warnings or (notice,))


def compare_groups(*_: Any, **__: Any) -> NoReturn:
    raise InputError("Life histories are not compared between groups. Compare their growth.")


def _each(
    call: Callable[..., Any],
    model: Any,
    data: LifeGroups,
    groups: Mapping[str, LifeData],
    share: Any,
    given: Mapping[str, Any],
) -> LifeHistoryGroups:
    if not isinstance(model, LifeHistory):
        raise InputError("These groups take a life-history model, such as LifeHistory().")
    if share:
        raise InputError(
            "With --by, life histories are fitted to each group alone. To share all but growth or "
            "z, put the column in a formula in place of --by, as in 'linf + k ~ sex'."
        )
    results, left_out = {}, {}
    for label, fish in groups.items():
        try:
            result = call(model, fish, **given)
        except InputError as error:
            left_out[label] = str(error)
        else:
            results[label] = result._after(result, _by=data.by) if call is calls.fit else result
    if not results:
        raise InputError(next(iter(left_out.values())))
    return LifeHistoryGroups(model, data.everyone.fish, data.by, results, (), left_out)
