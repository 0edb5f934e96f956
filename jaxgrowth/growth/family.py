"""Growth, as the core sees it."""

from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model.candidates import age_methods
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results import von_bertalanffy
from jaxgrowth.growth.results.comparison import GrowthComparison
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.results.grouping import fit_groups, sample_groups
from jaxgrowth.growth.results.groups import GroupResults
from jaxgrowth.growth.results.kimura import compare_groups
from jaxgrowth.results.family import Family, InGroups


def _posterior() -> type:
    from jaxgrowth.growth.results.posterior import GrowthPosterior

    return GrowthPosterior


def _simulators() -> dict[str, type]:
    from jaxgrowth.growth.study.lakes import Lakes
    from jaxgrowth.growth.study.population import Population

    return {"population": Population, "lakes": Lakes}


FAMILY = Family(
    name="growth",
    model=Growth,
    read=read_growth,
    fit=GrowthFit,
    posterior=_posterior,
    comparison=GrowthComparison,
    groups=InGroups(Groups, GroupResults, fit_groups, sample_groups, compare_groups),
    model_sets={"age-methods": lambda: age_methods(Growth())},
    simulators=_simulators,
    forms=von_bertalanffy.of_parameters,
    ignores_padding=lambda model: not (model.read_cv_by_column or model.read_bias),
)
