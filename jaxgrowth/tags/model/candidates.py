"""The models that `--compare` ranks."""

import dataclasses

from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.options import EXTRAS, Tags

_CURVES = ("von-bertalanffy", "gompertz", "logistic")


def candidates(model: Tags, data: TagData) -> dict[str, Tags]:
    """Fabens, Francis, each further term alone and all together; or with otoliths, the curves."""
    if data.otoliths is not None:
        growth = model.growth or Growth()
        return {
            curve: dataclasses.replace(model, growth=dataclasses.replace(growth, curve=curve))
            for curve in dict.fromkeys((growth.curve, *_CURVES))
        }
    if model.method == "fabens":
        raise InputError("--compare ranks Fabens's model against Francis's. Drop --method.")
    terms = tuple(model.with_) or tuple(n for n in EXTRAS if n != "season" or data.t1 is not None)
    found = {"fabens": dataclasses.replace(model, method="fabens", with_=())}
    for some in ((), *((name,) for name in terms), terms):
        label = " + ".join(("francis", *some))
        found[label] = dataclasses.replace(model, method="francis", with_=some)
    return found
