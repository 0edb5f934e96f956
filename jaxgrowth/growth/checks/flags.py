"""Remedies as flags, with whatever else must change for the model to take them."""

from typing import Any

from jaxgrowth.growth.model.options import Growth

_CONTINUOUS_ONLY = ("integrate", "read_offset", "age_window")


def as_flags(change: dict[str, Any]) -> str:
    """The flags that set these options. An option set to None is left to its default."""
    return " ".join(
        f"--{name.replace('_', '-')}" + f" {value}" * (value is not True)
        for name, value in change.items()
        if value is not None
    )


def in_classes(model: Growth, **options: Any) -> tuple[str, dict[str, Any]]:
    """The remedy and the change for options that need age classes and an unpooled read CV."""
    change: dict[str, Any] = {}
    if model.ages != "classes":
        change = {"ages": "classes", **dict.fromkeys(_CONTINUOUS_ONLY)}
    if model.true_age == "uniform":
        change["true_age"] = "gamma"
    if model.read_cv == "pooled":
        change["read_cv"] = "estimate"
    unwanted = [
        f"--{name.replace('_', '-')}"
        for name in _CONTINUOUS_ONLY
        if getattr(model, name) not in (None, "quadrature")
    ]
    change |= options
    return as_flags(change) + f", with no {' or '.join(unwanted)}" * bool(unwanted), change
