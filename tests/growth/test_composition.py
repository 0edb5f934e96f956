"""Any options of the class model combine, in growth and in a life history."""

import dataclasses
import importlib
import pkgutil
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.model.groups import together
from jaxgrowth.growth.model.parts import Measurement
from jaxgrowth.growth.model.unassigned import apportioned
from jaxgrowth.life_history.model import options as life_options
from jaxgrowth.results import calls
from tests.surveys import TRUTH, matrix, model_and_data, survey

SWITCHES = (
    *("sex", "temperature", "year", "older", "unknown", "dates", "unaged", "limits", "plus"),
    *("matrix", "outliers", "copied", "free", "life"),
)
SHORTEST, LONGEST, PLUS = 15.0, 80.0, 7
VALUES = TRUTH | {
    **{"shape": 2.5, "scale": 1.6, "log_scale_sex_M": 0.2, "log_z_sex_M": 0.2},
    **{"outlier_lengths": 0.04, "outlier_reads": 0.03, "read_copied": 0.2, "sigma_r": 0.6},
    **{"selection_age": 1.5, "selection_width": 1.0, "l50": 35.0, "l95": 50.0},
    **{"weight_a": 0.01, "weight_sigma": 0.1},
}


def chosen(table, on):
    """The model and data with these of `SWITCHES`."""
    formulas = {
        "sex": "linf ~ sex",
        "temperature": "k ~ temperature",
        "year": "linf ~ (1 | year)",
        "older": f"{'z' if 'life' in on else 'scale'} ~ sex",
    }
    options = {
        "formula": [text for name, text in formulas.items() if name in on] or None,
        "unaged": "use" if "unaged" in on else "drop",
        "true_age": "free" if "free" in on else "gamma",
        "read_copied": "copied" in on,
        "plus": PLUS if "plus" in on else None,
        **{name: True for name in ("life", "dates", "unknown", "outliers", "matrix") if name in on},
        **({"min_length": SHORTEST, "max_length": LONGEST} if "limits" in on else {}),
    }
    return calls.accepted(*model_and_data(table, **options))


def drawn_switches(seed):
    random = np.random.default_rng(seed)
    on = {name for name in SWITCHES if random.random() < 0.6}
    on |= {"free"} if "life" in on else set()
    return on if on & {"sex", "older"} else on - {"unknown"}


def of_reads(fish, ages, p, on, oldest_read):
    """P(a fish's reads | age)."""
    values = np.arange(200)
    if "matrix" in on:
        table = np.pad(matrix().probabilities, ((0, 0), (0, 175)))
    else:
        edges = (values + 0.5 - ages[:, None]) / (p["read_cv"] * np.maximum(ages, 1)[:, None])
        table = np.diff(special.ndtr(edges), prepend=0)
    if "outliers" in on:
        even = (values <= oldest_read) / (oldest_read + 1)
        table = (1 - p["outlier_reads"]) * table + p["outlier_reads"] * even
    reads = [int(read) for read in (fish.read1, fish.read2) if read >= 0]
    reads = [min(read, PLUS) for read in reads] if "plus" in on else reads
    each = [table[:, r:].sum(1) if "plus" in on and r == PLUS else table[:, r] for r in reads]
    if "copied" in on and len(reads) == 2:
        each[1] = (1 - p["read_copied"]) * each[1] + p["read_copied"] * (reads[0] == reads[1])
    return np.prod([np.ones(len(ages)), *each], axis=0)


def of_shares(ages, p, on, male):
    if "life" not in on:
        scale = p["scale"] * np.exp(p["log_scale_sex_M"] * male * ("older" in on))
        return stats.gamma.pdf(ages + 0.5, p["shape"], scale=scale)
    z = p["z"] * np.exp(p["log_z_sex_M"] * male * ("older" in on))
    selected = special.expit(np.log(19) * (ages - p["selection_age"]) / p["selection_width"])
    return selected * np.exp(-z * ages) / np.where(ages == ages[-1], -np.expm1(-z), 1)


def logit_at_95(size):
    z = special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    return optimize.brentq(lambda x: special.expit(x + size * z).mean() - 0.95, 0, 50)


def brute_force(table, p, on, ages):
    """The log-likelihood of the ages' part, written out from the manual's account of it."""
    if "unknown" not in on and on & {"sex", "older"}:
        assert not (table.sex == "U").any()
    table = table[table.length.between(SHORTEST, LONGEST)] if "limits" in on else table
    table = table if "unaged" in on else table.dropna(subset=["read1", "read2"], how="all")
    oldest_read = min(np.nanmax(table[["read1", "read2"]]), PLUS if "plus" in on else np.inf)
    z = np.linspace(-6, 6, 81) if "year" in on else np.zeros(1)
    slope = logit_at_95(p["maturity_size"]) if "life" in on else None
    blocks = 2 if "by sex" in on else 1  # of year classes
    joint, catch = np.zeros((2, len(z), len(table), 2, blocks, len(ages)))
    for i, fish in enumerate(table.itertuples()):
        for level in (0, 1):
            male = level if fish.sex == "U" else fish.sex == "M"
            log_linf = p["log_linf_sex_M"] * male * ("sex" in on) + p["sd_log_linf"] * z[:, None]
            k = p["k"] * np.exp(p["log_k_temperature"] * fish.temperature * ("temperature" in on))
            age = ages + fish.part * ("dates" in on)
            mean = p["linf"] * np.exp(log_linf) * (1 - np.exp(-k * (age - p["t0"])))
            low, score, high = ((y / mean - 1) / p["cv"] for y in (SHORTEST, fish.length, LONGEST))
            caught = special.ndtr(high) - special.ndtr(low) if "limits" in on else 1.0
            sound = np.exp(-0.5 * score**2) / (np.sqrt(2 * np.pi) * p["cv"] * mean)
            stray = caught / np.ptp(table.length)
            if "life" in on:
                along, sign = (age - p["a50"]) / (p["a95"] - p["a50"]), 2 * fish.mature - 1
                sound = sound * special.expit(sign * (slope * along + p["maturity_size"] * score))
                stray = stray * special.expit(sign * np.log(19) * along)
            wrong, share = p["outlier_lengths"] * ("outliers" in on), of_shares(ages, p, on, male)
            density = (1 - wrong) * sound + wrong * stray
            cell = slice(None), i, level, int(male) % blocks
            joint[cell] = share * density * of_reads(fish, ages, p, on, oldest_read)
            catch[cell] = share * caught
    joint, catch = (a.reshape(len(z), len(table), 2, -1) for a in (joint, catch))
    zeros = np.zeros(joint.shape[-1])
    members = np.array([table.year == year for year in table.year.unique()], float)
    sd = p["sigma_r"] if "life" in on else 1.0

    def given(u, joint, catch):
        each = jnp.log(((joint @ jnp.exp(sd * u)) / (catch @ jnp.exp(sd * u))).mean(-1) + 1e-100)
        by_group = jax.nn.logsumexp(each @ members.T - 0.5 * z[:, None] ** 2, axis=0)
        return (by_group - special.logsumexp(-0.5 * z**2)).sum() - 0.5 * u @ u

    value = jax.jit(jax.value_and_grad(lambda *at: -given(*at)))
    if "free" not in on:
        return -value(zeros, joint, catch)[0]
    tables = jnp.asarray(joint), jnp.asarray(catch)
    peak = optimize.minimize(value, zeros, tables, jac=True, tol=1e-7)
    steps = 1e-5 * np.eye(len(zeros))
    bend = [value(peak.x + h, *tables)[1] - value(peak.x - h, *tables)[1] for h in steps]
    strong = np.maximum(sd * peak.x, 0)  # the regularisation of a strong year class
    hessian = np.array(bend) / 2e-5 + np.diag(strong**2 / (1 + strong))
    return -peak.fun - 0.5 * np.linalg.slogdet(hessian)[1]


@compiled
def at_values(model, data, values):
    """The log-likelihood as a sampler gets it, and the age of the oldest class."""
    sample = model.prepare(data)
    if not isinstance(model, jg.UnitModel):
        model, sample = model.ages, sample[0]
    p = space_of(model, sample).complete({name: values[name] for name in model.parameters()})
    return model.integrator()._value(p, sample, model.initial_state(p, sample)), sample.oldest


def assert_is_the_brute_force_sum(on, seed):
    # Under a plus group, it takes many fish to show the limb that a formula for z needs.
    fish = 800 if {"life", "older", "plus"} <= on else 250 if "life" in on else 60
    table = survey(seed, fish=fish, years=3, flaws=0.04 * ("outliers" in on), copied=0.2)
    table = table if "unknown" in on else table[table.sex != "U"]
    model, data = chosen(table, on)
    bound, rows = model.bind(data)
    if "life" in on:
        assert {"a50", "z", "weight_b"} <= bound.parameters().keys()
    value, oldest = at_values(bound, rows, jax.tree.map(np.asarray, VALUES), quick=True)
    with jax.enable_x64(True):
        expected = float(brute_force(table, VALUES, on, np.arange(int(oldest) + 1.0)))
    assert float(value) == pytest.approx(expected, abs=2e-3 if "year" in on else 1e-4), sorted(on)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.slow) for s in range(3, 40))]
)
def test_random_options_give_the_brute_force_sum(seed):
    assert_is_the_brute_force_sum(drawn_switches(seed), seed)


def test_all_options_at_once_give_the_brute_force_sum():
    assert_is_the_brute_force_sum(set(SWITCHES), 1)


ALL_ON = set(SWITCHES) - {"older"}
FLAWED = {"flaws": 0.02, "copied": 0.2, "shortest": SHORTEST}


def assert_recovered(fit, table, names):
    truth = TRUTH | table.attrs
    truth |= {"read_copied": FLAWED["copied"], "outlier_reads": FLAWED["flaws"]}
    for name in names:
        assert abs(fit.estimate[name] - truth[name]) < 3 * fit.se[name], name


GROWTH = ("linf", "k", "t0", "cv", "log_linf_sex_M", "log_k_temperature", "sd_log_linf")


@pytest.mark.long
def test_a_life_history_with_nearly_every_option_recovers_the_truth():
    table = survey(2, fish=500, years=10, **FLAWED)
    model, data = chosen(table, ALL_ON - {"limits"})
    fit = jg.fit(dataclasses.replace(model, _settled=True), data)
    assert fit.converged
    assert_recovered(fit, table, [*GROWTH, "read_copied", "a50", "a95", "weight_b"])
    assert fit.se["log_linf_sex_M"] < 0.02
    assert len(fit.to_dict()["effects"]) == 10


@pytest.mark.slow
@pytest.mark.parametrize("life", [False, True])
def test_every_option_at_once_is_fitted_simulated_and_reported(life, tmp_path):
    on = ALL_ON if life else ALL_ON - {"life"}
    table = survey(3, fish=400, years=8, **FLAWED)
    model, data = chosen(table, on)
    fit, names = jg.fit(model, data), [*GROWTH, *["a50", "a95", "weight_b"] * life]
    assert fit.converged
    assert_recovered(fit, table, names)
    fit.write(tmp_path / "report")
    assert {"effects.csv", "groups.png"} <= {path.name for path in (tmp_path / "report").iterdir()}

    again = jg.fit(model, jg.simulate(model, fit.estimate, like=data, seed=1))
    assert again.converged
    for name in names:
        assert abs(again.estimate[name] - fit.estimate[name]) < 3.5 * fit.se[name], name


@pytest.mark.slow
@pytest.mark.parametrize("life", [False, True])
def test_every_option_at_once_is_sampled(life, tmp_path):
    table = survey(3, fish=120, **FLAWED)
    model, data = chosen(table, ALL_ON if life else ALL_ON - {"life"})
    posterior = jg.sample(model, data)
    assert posterior.status == "converged"
    for name in [*GROWTH, "read_copied", *["a50", "z", "weight_b"] * life]:
        assert abs(posterior.median[name] - VALUES[name]) < 3 * posterior.sd[name], name
    for name in ("linf", "k", "cv", "log_linf_sex_M", *["a50", "z"] * life):
        assert posterior.sd[name] < 0.25 * abs(VALUES[name]), name
    posterior.write(tmp_path / "report")


def test_groups_with_free_ages_and_unknown_fish_give_the_brute_force_sum():
    table = survey(4, fish=120)
    reading = {"age": ["read1", "read2"], "fraction": "part", "by": "sex", "unknown_group": "U"}
    data = jg.read_growth(table, **reading)
    model = jg.Growth(unaged="use", matrix=matrix()).resolve(data.fish)
    groups, unassigned = apportioned(data, "FM")
    grouped, rows = together(model, groups, (), (), unassigned)
    values = {name: np.full(2, VALUES[name]) for name in grouped.parameters()}
    values["linf"] *= np.exp([0, VALUES["log_linf_sex_M"]])

    @compiled
    def total(model, data, p):
        data = model.prepare(data)
        return model.total(p, data, model.initial_state(p, data))[0]

    on = {"by sex", "sex", "unknown", "unaged", "dates", "matrix", "free"}
    with jax.enable_x64(True):
        expected = float(brute_force(table, VALUES, on, np.arange(25.0)))
    assert float(total(grouped, rows, values)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_the_simulated_maturity_of_a_mismeasured_fish_follows_its_true_length():
    table = survey(1, fish=20_000, dated=False).dropna(subset="read1")
    without = ["weight", "maturity_at_length"]
    model, like = model_and_data(table, life=True, outliers=True, without=without)
    truth = {name: VALUES[name] for name in model.bind(like)[0].parameters()}
    fit = jg.fit(model, jg.simulate(model, truth, like=like))
    assert fit.se["a95"] < 0.05
    assert_recovered(fit, table, ["a50", "a95", "maturity_size"])


class OtolithWeight(Measurement):
    """Normal, with a mean in proportion to age. It gives no bound."""

    column = "otolith"

    @classmethod
    def of(cls, plan):
        return cls()

    def parameters(self):
        return {"otolith_rate": jg.Parameter(lower=0), "otolith_sd": jg.Parameter(lower=0)}

    def start(self, sample, values):
        return {"otolith_rate": jnp.nanmean(values) / sample.mean_age, "otolith_sd": 2.0}

    def profile(self, p, age):
        return {"mean": p["otolith_rate"] * (age + 1), "sd": p["otolith_sd"]}

    def logpdf(self, profile, value, score):
        return jax.scipy.stats.norm.logpdf(value, profile["mean"], profile["sd"])

    def draw(self, profile, score, key):
        return profile["mean"] + profile["sd"] * jax.random.normal(key, score.shape)


@pytest.mark.long
def test_a_new_measurement_needs_only_its_class_and_a_place_in_the_list(monkeypatch):
    monkeypatch.setattr(life_options, "MEASUREMENTS", [*life_options.MEASUREMENTS, OtolithWeight])
    table = survey(5, fish=500, dated=False).assign(otolith=np.resize([1.0, 2.0, np.nan], 500))
    model, like = model_and_data(table, life=True, without=["weight", "maturity_at_length"])
    truth = VALUES | {"otolith_rate": 3.0, "otolith_sd": 1.5}
    names = model.bind(model._with_columns(like))[0].parameters()
    drawn = jg.simulate(model, {name: truth[name] for name in names}, like=like)
    assert np.array_equal(np.isnan(drawn.fish.covariates["otolith"]), table.otolith.isna())
    fit = jg.fit(model, drawn)
    assert fit.converged
    for name in ("otolith_rate", "otolith_sd", "k", "read_cv", "a50"):
        assert abs(fit.estimate[name] - truth[name]) < 3 * fit.se[name], name
    assert fit.se["otolith_rate"] < 0.05


def models_of_the_package():
    for module in pkgutil.walk_packages(jg.__path__, "jaxgrowth."):
        if ".model." in module.name or module.name.startswith("jaxgrowth.engine."):
            importlib.import_module(module.name)
    found, kinds = set(), [jg.Model]
    while kinds:
        found.add(kind := kinds.pop())
        kinds += kind.__subclasses__()
    return [kind for kind in found if kind.__module__.startswith("jaxgrowth.")]


def test_no_likelihood_is_deep_or_overrides_a_private_method_of_the_engine():
    kinds = models_of_the_package()
    engine = [kind for kind in kinds if kind.__module__.startswith("jaxgrowth.engine.")]
    for kind in kinds:
        bases = [base for base in kind.__mro__[1:] if base in kinds]
        assert len(bases) <= 3, kind
        if kind not in engine:
            private = {name for base in bases if base in engine for name in vars(base)}
            private = {name for name in private if re.match("_(?!_|abc)", name)}
            assert not private & set(vars(kind)), kind
