"""Priors for growth models: defaults that scale with the data, and the published sets."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.growth.data.fish import MOST_READS, GrowthData
from jaxgrowth.growth.model.effects.predictor import Predictor
from jaxgrowth.growth.model.sample import Sample, average
from jaxgrowth.growth.model.starts import trimmed
from jaxgrowth.notices import Notice

_WIDE_SD = "uniform(0.0001, 10)"
_LOPEZ_QUINTERO = {
    "linf": "halfnormal(10)",
    "k": "gamma(15, 100)",
    "t0": "-gamma(10, 4)",
    "sigma": "precision-gamma(0.1, 0.1)",
    "rho": "flat",
    "slant": "normal(0, 10)",
    "nu": "2 + exponential(0.5)",
}

PRIOR_SETS = {
    "hatch-jiao": {
        "linf": "uniform(300, 1200)",
        "k": "uniform(0, 1)",
        "t0": "uniform(-3, 1)",
        "sigma": _WIDE_SD,
        "read_cv": _WIDE_SD,
        **{f"read_cv_{j}": _WIDE_SD for j in range(2, MOST_READS + 1)},
    },
    "lopez-quintero": _LOPEZ_QUINTERO,
    "lopez-quintero-flat": {**_LOPEZ_QUINTERO, "linf": "flat"},
}
"""Hatch & Jiao (2016), and López Quintero and colleagues (2017), whose type I has linf flat."""

_BLUE_WHITING = ("southern blue whiting in centimetres", 25.0, 120.0)
_MADE_FOR = {
    "hatch-jiao": ("weakfish in millimetres", 250.0, 1500.0),
    "lopez-quintero": _BLUE_WHITING,
    "lopez-quintero-flat": _BLUE_WHITING,
}
"""What each set was written for, and the range of largest lengths that suits it."""


def misfits(given: Any, data: GrowthData) -> list[Notice]:
    """A warning for each set named in `given` that was written for fish of another size."""
    largest, lines = np.nanmax(data.length), list[Notice]()
    for name in given if isinstance(given, list | tuple) else [given]:
        if isinstance(name, Mapping) and "linf" in name:  # it replaces those of the sets before it
            lines = []
        elif isinstance(name, str) and not _MADE_FOR[name][1] <= largest <= _MADE_FOR[name][2]:
            lines.append(
                Notice(
                    "prior_units",
                    f"The {name} priors are for {_MADE_FOR[name][0]}, but the largest length here "
                    f"is {largest:g}.",
                    "Give linf a prior in these units.",
                )
            )
    return lines


def default_priors(parameters: Mapping[str, Parameter], sample: Sample) -> dict[str, Any]:
    """Proper, weakly informative priors in the units of the data. Traceable."""
    largest, oldest = sample.length.max(), jnp.maximum(sample.anchors.oldest, 1.0)
    if sample.anchors.lengths is not None:  # the longest may be an outlier
        largest = jnp.where(trimmed(sample).weight > 0, sample.length, 0).max()
    y = sample.units["y"]  # length, or log length under a log error
    spread = jnp.sqrt(average((y - average(y, sample.weight)) ** 2, sample.weight))
    log_largest, log_rate, log_age = jnp.log(
        jnp.stack([largest, 3 / oldest, average(sample.age, sample.weight) + 0.5])
    )
    table: dict[str, Any] = {
        "linf": (dist.LogNormal, log_largest, 0.7),
        "l0": (dist.HalfNormal, largest),
        "l1": (dist.HalfNormal, largest),
        "l2": (dist.LogNormal, log_largest, 0.7),
        "k": (dist.LogNormal, log_rate, 1.2),
        "a": (dist.Normal, 0.0, 10 / oldest),
        "t0": (dist.Normal, 0.0, 0.5 * oldest),
        "ti": (dist.Normal, 0.0, oldest),
        "c": (dist.HalfNormal, 1.0),
        "ts": (dist.Uniform, 0.0, 1.0),
        "b": (dist.Normal, 0.0, 3.0),
        "sigma": (dist.HalfNormal, 2 * spread),
        "cv": (dist.HalfNormal, 0.5),
        "cv_young": (dist.HalfNormal, 0.5),
        "cv_old": (dist.HalfNormal, 0.5),
        # Priors that are level at 0 leave long tails on the logit scale, and sample far slower.
        "outlier_lengths": (dist.Beta, 2.0, 38.0),
        "outlier_reads": (dist.Beta, 2.0, 38.0),
        "read_copied": (dist.Beta, 2.0, 2.0),
        "rho": (dist.Normal, 0.0, 1.0),
        "slant": (dist.Normal, 0.0, 5.0),
        "nu": (dist.Gamma, 2.0, 0.1),  # Juárez & Steel (2010)
        "shape": (dist.LogNormal, 1.0, 1.5),
        "scale": (dist.LogNormal, log_age - 1, 1.5),
        "read_cv": (dist.HalfNormal, 0.5),
        "read_cv_slope": (dist.Normal, 0.0, 0.5 / oldest),
        "read_bias": (dist.LogNormal, 0.0, 0.3),
    }
    rows = {name: table.get(name) or table.get(name.rstrip("_0123456789")) for name in parameters}
    return {name: row[0](*row[1:], validate_args=False) for name, row in rows.items() if row}


def with_effects(predictor: Predictor, plain: Mapping[str, Any], columns: Any) -> dict[str, Any]:
    """A move of one SD in a column, or between groups, has half the prior SD of the parameter.

    Where the columns are 0, the parameter's own prior is widened by what the slopes may add.
    """
    priors, scales = dict(plain), {}
    for name in predictor.varied:
        own = plain[name]
        if isinstance(own, dist.HalfNormal):
            own = dist.LogNormal(jnp.log(0.4 * own.scale), 1.2, validate_args=False)
        elif isinstance(own, dist.Uniform):
            own = dist.Normal(0.5, 0.3, validate_args=False)
        scales[name], variance = 0.5 * own.scale, own.scale**2
        slopes = [slope for slope in predictor.slopes if slope.parameter == name]
        for slope in slopes:
            sd = scales[name] / columns.sd[slope.key]
            priors[slope.name] = dist.Normal(0.0, sd, validate_args=False)
            variance += (sd * columns.mean[slope.key]) ** 2
        if slopes:
            kind = dist.LogNormal if predictor.logged(name) else dist.Normal
            priors[name] = kind(own.loc, jnp.sqrt(variance), validate_args=False)
    if random := predictor.random:
        for name, sd_name in random.sds.items():
            priors[sd_name] = dist.HalfNormal(scales[name], validate_args=False)
        for name in random.pairs.values():
            priors[name] = dist.Uniform(-1.0, 1.0, validate_args=False)
    return priors
