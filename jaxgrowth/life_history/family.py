"""Life histories, as the core sees them."""

from jaxgrowth.growth.results import von_bertalanffy
from jaxgrowth.life_history.data.files import read_life_history
from jaxgrowth.life_history.data.specimens import LifeGroups
from jaxgrowth.life_history.model.options import LifeHistory
from jaxgrowth.life_history.results import groups
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.results.family import Family, InGroups


def _posterior() -> type:
    from jaxgrowth.life_history.results.posterior import LifeHistoryPosterior

    return LifeHistoryPosterior


def _simulators() -> dict[str, type]:
    from jaxgrowth.life_history.study.survey import Survey

    return {"survey": Survey}


FAMILY = Family(
    name="life-history",
    model=LifeHistory,
    read=read_life_history,
    fit=LifeHistoryFit,
    posterior=_posterior,
    simulators=_simulators,
    forms=von_bertalanffy.of_parameters,
    groups=InGroups(
        LifeGroups,
        groups.LifeHistoryGroups,
        groups.fit_groups,
        groups.sample_groups,
        groups.compare_groups,
    ),
)
