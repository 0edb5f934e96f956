from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

from jaxgrowth._version import __version__ as __version__
from jaxgrowth.ageing.data.files import read_ages as read_ages
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix as AgeingMatrix
from jaxgrowth.ageing.model.options import Readers as Readers
from jaxgrowth.ageing.results.agreement import agreement as agreement
from jaxgrowth.ageing.results.fit import ReaderFit
from jaxgrowth.ageing.results.matrix import ageing_matrix as ageing_matrix
from jaxgrowth.assessment.data.files import read_assessment as read_assessment
from jaxgrowth.assessment.model.options import Assessment as Assessment
from jaxgrowth.assessment.results.comparison import compare_matrices as compare_matrices
from jaxgrowth.assessment.results.fit import AssessmentFit
from jaxgrowth.assessment.results.posterior import AssessmentPosterior
from jaxgrowth.engine.contract.checks import Check as Check
from jaxgrowth.engine.contract.model import Model as Model
from jaxgrowth.engine.contract.parameters import Parameter as Parameter
from jaxgrowth.engine.contract.parameters import WorkingScale as WorkingScale
from jaxgrowth.engine.contract.status import Status as Status
from jaxgrowth.engine.contract.units import UnitModel as UnitModel
from jaxgrowth.engine.integration.banded import BandedModel as BandedModel
from jaxgrowth.engine.integration.dense import DenseModel as DenseModel
from jaxgrowth.engine.integration.latent import LatentModel as LatentModel
from jaxgrowth.engine.runtime.batch import Batch as Batch
from jaxgrowth.engine.runtime.executables import use_cache as use_cache
from jaxgrowth.errors import InputError as InputError
from jaxgrowth.growth.data.fish import GrowthData as GrowthData
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model.options import Growth as Growth
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.results.groups import GroupResults
from jaxgrowth.growth.results.posterior import GrowthPosterior
from jaxgrowth.growth.study.plan import plan as plan
from jaxgrowth.life_history.data.files import read_life_history as read_life_history
from jaxgrowth.life_history.data.specimens import LifeGroups
from jaxgrowth.life_history.model.options import LifeHistory as LifeHistory
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.life_history.results.groups import LifeHistoryGroups
from jaxgrowth.life_history.results.posterior import LifeHistoryPosterior
from jaxgrowth.results.calls import load as load
from jaxgrowth.results.calls import simulate as simulate
from jaxgrowth.results.calls import solve as solve
from jaxgrowth.results.candidates import compare as compare
from jaxgrowth.results.fit import Fit as Fit
from jaxgrowth.results.posterior import Posterior
from jaxgrowth.results.sampling import density as density
from jaxgrowth.results.summaries import Posteriors
from jaxgrowth.study.calls import open_study as open_study
from jaxgrowth.study.calls import run_study as run_study
from jaxgrowth.tables import Missing, Where
from jaxgrowth.tags.data.files import read_tags as read_tags
from jaxgrowth.tags.data.recaptures import TagData as TagData
from jaxgrowth.tags.model.options import Tags as Tags
from jaxgrowth.tags.results.fit import TagFit
from jaxgrowth.tags.results.posterior import TagPosterior
from jaxgrowth.weight.data.files import read_weight as read_weight
from jaxgrowth.weight.data.weights import WeightData as WeightData
from jaxgrowth.weight.model.options import Weight as Weight
from jaxgrowth.weight.results.fit import WeightFit

class _Reading(TypedDict, total=False):
    length: str | None
    age: str | Sequence[str] | None
    known_age: str | None
    fraction: str | None
    date: str | None
    birthday: str | None
    count: str | None
    length_unit: str | None
    age_unit: str | None
    missing: Missing
    plus_group: float | str | None
    where: Where
    sheet: str | int | None
    unknown_group: str | None
    unknown_shares: Mapping[str, float] | None
    fish_id: str | Sequence[str] | None
    reader: str | None
    unaged_lengths: Any

class _Options(TypedDict, total=False):
    fix: Mapping[str, Any] | None
    start: Mapping[str, Any] | None
    share: Sequence[str] | None

class _Fitting(_Options, total=False):
    auto: bool
    intervals: str
    cluster: Any

class _Sampling(_Options, total=False):
    priors: Any
    seed: int
    chains: int
    draws: int
    ess: float
    most_draws: int | None
    sampler: str
    warmup: int
    target_accept: float
    progress: Callable[[str, int, int], None] | None

@overload
def fit(  # type: ignore[overload-overlap]
    model: LifeHistory, data: LifeGroups, **options: Unpack[_Fitting]
) -> LifeHistoryGroups: ...
@overload
def fit(model: LifeHistory, data: Any, **options: Unpack[_Fitting]) -> LifeHistoryFit: ...  # type: ignore[overload-overlap]
@overload
def fit(model: Growth, data: Groups, **options: Unpack[_Fitting]) -> GroupResults: ...  # type: ignore[overload-overlap]
@overload
def fit(model: Growth, data: Any, **options: Unpack[_Fitting]) -> GrowthFit: ...
@overload
def fit(model: Tags, data: Any, **options: Unpack[_Fitting]) -> TagFit: ...
@overload
def fit(model: Readers, data: Any, **options: Unpack[_Fitting]) -> ReaderFit: ...
@overload
def fit(model: Weight, data: Any, **options: Unpack[_Fitting]) -> WeightFit: ...
@overload
def fit(model: Assessment, data: Any, **options: Unpack[_Fitting]) -> AssessmentFit: ...
@overload
def fit(model: Model, data: Any, **options: Unpack[_Fitting]) -> Fit: ...
@overload
def sample(model: Any, data: Batch, **options: Unpack[_Sampling]) -> Posteriors: ...  # type: ignore[overload-overlap]
@overload
def sample(model: LifeHistory, data: Any, **options: Unpack[_Sampling]) -> LifeHistoryPosterior: ...  # type: ignore[overload-overlap]
@overload
def sample(model: Growth, data: Groups, **options: Unpack[_Sampling]) -> GroupResults: ...  # type: ignore[overload-overlap]
@overload
def sample(model: Growth, data: Any, **options: Unpack[_Sampling]) -> GrowthPosterior: ...
@overload
def sample(model: Tags, data: Any, **options: Unpack[_Sampling]) -> TagPosterior: ...
@overload
def sample(model: Assessment, data: Any, **options: Unpack[_Sampling]) -> AssessmentPosterior: ...
@overload
def sample(
    model: Model | Readers | Weight, data: Any, **options: Unpack[_Sampling]
) -> Posterior: ...
@overload
def read_growth(source: Any, *, by: None = None, **options: Unpack[_Reading]) -> GrowthData: ...
@overload
def read_growth(source: Any, *, by: str, **options: Unpack[_Reading]) -> Groups: ...
