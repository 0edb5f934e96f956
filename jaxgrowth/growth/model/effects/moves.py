"""One fish's curve, from the common curve and the moves of its own parameters.

A move is a factor for a positive parameter, and a shift for any other. Moves of linf, k and t0 only
stretch the curve's two axes, which is quick and still holds at k = 0, where linf has no value.
"""

from collections.abc import Collection

from jaxgrowth.engine.contract.parameters import POSITIVE, Params
from jaxgrowth.engine.numerics.special import reciprocal, unsaturate
from jaxgrowth.growth.model.curves import Anchors
from jaxgrowth.growth.model.lengths import LengthModel

_STRAIGHT = ("von-bertalanffy", "seasonal")  # whose `slope` is in units of length


def is_logged(lengths: LengthModel, name: str) -> bool:
    """Whether a formula acts on this parameter's log, as it does on any outside the curve."""
    return lengths.form.parameters.get(name, POSITIVE).constrained


def _stretches(lengths: LengthModel, names: Collection[str]) -> bool:
    allowed = {"linf", "k", "t0", "ti", "l0"}
    if lengths.curve == "seasonal":
        allowed = {"linf"}
    elif lengths.curve == "schnute" or (lengths.from_birth and lengths.curve not in _STRAIGHT):
        allowed = set()
    return allowed.issuperset(names)


def basis(lengths: LengthModel, p: Params, at: Anchors, names: Collection[str]) -> Params:
    """What `moved` needs of the common curve, and nothing else, which might be NaN."""
    if not _stretches(lengths, names):
        return {"natural": {name: p[name] for name in lengths.form.parameters}, "anchors": at}
    c = lengths.form.coefficients(p, at)
    if "k" not in names or lengths.from_birth:
        return {"curve": c}
    zero = p["ti"] if "ti" in p else c["from"] + unsaturate(c["k"], -c["base"] / c["slope"])
    return {"curve": c, "since": c["from"] - zero}


def moved(lengths: LengthModel, common: Params, moves: Params) -> Params:
    """The coefficients of the curve with these moves."""
    form = lengths.form
    if "natural" in common:
        p, at = dict(common["natural"]), common["anchors"]
        for name, move in moves.items():
            p[name] = p[name] * move if is_logged(lengths, name) else p[name] + move
        return form.coefficients(p | (form.scale(at).from_natural(p) if form.scale else {}), at)
    c = dict(common["curve"])
    longer, faster = moves.get("linf", 1.0), moves.get("k", 1.0)
    if lengths.from_birth:
        l0, omega = c["base"] * moves.get("l0", 1.0), c["slope"] + c["k"] * c["base"]
        c |= {"base": l0, "slope": faster * (longer * omega - c["k"] * l0)}
    else:
        c["base"] *= longer
        c["slope"] *= faster * (longer if lengths.curve in _STRAIGHT else 1.0)
    c["from"] += moves.get("t0", moves.get("ti", 0.0))
    if "since" in common:
        c["from"] += common["since"] * (reciprocal(faster) - 1)
    return {**c, "k": c["k"] * faster}
