"""The models that `--compare` ranks."""

import dataclasses

from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.options import EXTRAS, Tags

_CURVES = ("von-bertalanffy", "gompertz", "logistic")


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
