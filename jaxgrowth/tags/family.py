"""Growth from tags, as the core sees it."""

from jaxgrowth.growth.results import von_bertalanffy
from jaxgrowth.results.family import Family, InGroups
from jaxgrowth.tags.data.files import read_tags
from jaxgrowth.tags.data.recaptures import TagGroups
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import groups
from jaxgrowth.tags.results.fit import TagFit
from jaxgrowth.tags.results.groups import TagComparison


def _posterior() -> type:
    from jaxgrowth.tags.results.posterior import TagPosterior

    return TagPosterior


def _simulators() -> dict[str, type]:
    from jaxgrowth.tags.study.tagging import Tagging

    return {"tagging": Tagging}


FAMILY = Family(
    name="tags",
    model=Tags,
    read=read_tags,
    fit=TagFit,
    posterior=_posterior,
    comparison=TagComparison,
    simulators=_simulators,
    groups=InGroups(
        TagGroups,
        groups.TagGroupResults,
        groups.fit_groups,
        groups.sample_groups,
        groups.compare_groups,
    ),
    forms=lambda model, p: von_bertalanffy.of_parameters(model.growth, p),
)
