"""Checks, remedies and robust errors, on a user's own model."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.contract.checks import Check


class Line(jg.UnitModel):
    """y = a + b x, with c x^2 as well if `bent`. The data's columns are x and y."""

    bent: bool = eqx.field(static=True, default=False)

    def parameters(self):
        names = ["a", "b", *["c"] * self.bent]
        return {**dict.fromkeys(names, jg.Parameter()), "sd": jg.Parameter(lower=0)}

    def starts(self, data):
        return [dict.fromkeys(self.parameters(), 1.0)]

    def loglik(self, p, row):
        return stats.norm.logpdf(
            row[1], p["a"] + (p["b"] + p.get("c", 0) * row[0]) * row[0], p["sd"]
        )

    def derived(self, p, data):
        return {"twice": 2 * jnp.asarray(p["b"])}

    def checks(self, fit):
        x, y = fit.data.T
        bend = np.polyfit(x, y, 2)[0] - fit.estimate.get("c", 0)
        return [
            Check("untested"),
            Check("size", len(x) > 10, 0.5),
            Check("bend", abs(bend) < 0.5, 0.001, "It <b>bends.", "bent=True", {"bent": True}),
        ]


def points(seed, bend=0.0):
    random = np.random.default_rng(seed)
    x = np.repeat(random.normal(size=100), 4)
    noise = np.abs(x) * np.repeat(random.normal(size=100), 4) + random.normal(size=400)
    return np.stack([x, 1 + 2 * x + bend * x * x + 0.5 * noise], 1)


def test_a_failed_check_comes_first_in_every_form_and_is_saved(tmp_path):
    fit = jg.fit(Line(), points(0, bend=2))
    assert fit.to_dict()["checks"] == [
        {"name": "bend", "passed": False, "p": 0.001, "remedy": "bent=True"},
        {"name": "size", "passed": True, "p": 0.5, "remedy": None},
        {"name": "untested", "passed": True, "p": None, "remedy": None},
    ]
    assert fit.warnings == ["The bend check failed. It <b>bends. Remedy: bent=True"]
    assert fit.to_frame("checks")["result"].tolist() == ["FAILED", "passed"]
    assert "FAILED" in repr(fit)
    assert "It &lt;b&gt;bends." in fit._repr_html_()
    fit.save(tmp_path / "fit.jg")
    assert jg.load(tmp_path / "fit.jg").to_dict() == fit.to_dict()


def test_auto_applies_remedies_alone_and_in_a_batch(tmp_path):
    sets = [points(0, bend=2), points(1)]
    bent, straight = (jg.fit(Line(), data, auto=True) for data in sets)
    assert bent.estimate["c"] == pytest.approx(2, abs=0.2)
    assert bent.to_dict()["auto"]["applied"] == [{"name": "bend", "remedy": "bent=True"}]
    assert (bent.warnings, bent.to_dict()["intervals"]) == ([], "robust")
    assert bent.to_frame("auto")["before"][0] == jg.fit(Line(), sets[0]).estimate["a"]
    assert "Auto applied no remedy." in repr(straight)

    batch = jg.fit(Line(), jg.Batch(np.stack(sets)), auto=True)
    assert batch.aic == pytest.approx([bent.aic, straight.aic])
    for name in ("a", "b", "sd"):
        assert batch.se[name] == pytest.approx([bent.se[name], straight.se[name]], rel=1e-3)
    for i, result in enumerate((bent, batch)):
        result.save(tmp_path / f"{i}.jg")
        assert jg.load(tmp_path / f"{i}.jg").to_dict() == result.to_dict()


def test_a_remedy_that_cannot_be_fitted_leaves_its_check_failed():
    class Stuck(Line):
        def loglik(self, p, row):
            return super().loglik(p | {"c": 0.0}, row)

    fit = jg.fit(Stuck(), points(0, bend=2), auto=True)
    assert fit.converged
    assert not fit.checks[0].passed
    assert fit.to_dict()["auto"]["applied"] == []


@pytest.mark.parametrize("size", [1, 4])
def test_robust_errors_are_those_of_least_squares(size):
    data, labels = points(1), np.arange(400) // size
    design = np.stack([np.ones(400), data[:, 0]], 1)
    residual = data[:, 1] - design @ np.linalg.lstsq(design, data[:, 1])[0]
    sums = (design * residual[:, None]).reshape(-1, size, 2).sum(1)
    plain = np.linalg.norm(sums @ np.linalg.inv(design.T @ design), axis=0)

    fit = jg.fit(Line(), data, intervals="robust", cluster=labels if size > 1 else None)
    ratio = np.array([fit.se["a"], fit.se["b"]]) / plain
    assert ratio == pytest.approx(400 / 397 if size == 1 else (400 / 397 / 0.99) ** 0.5, rel=1e-3)
    assert fit.se["b"] > 1.3 * jg.fit(Line(), data).se["b"]
    assert fit.derived_se["twice"] == pytest.approx(2 * fit.se["b"])
    again = fit.interval(method="robust", cluster=labels if size > 1 else None)
    assert again["b"] == pytest.approx(fit.interval()["b"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": np.arange(400) % 2}, "only 2"),
        ({"cluster": np.arange(7)}, "one label for each row"),
        ({"cluster": np.arange(400), "intervals": "profile"}, "Drop one"),
    ],
)
def test_unusable_clusters_are_refused(options, words):
    with pytest.raises(jg.InputError, match=words):
        jg.fit(Line(), points(1), **options)
