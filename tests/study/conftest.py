import dataclasses
import textwrap

import numpy as np
import pandas as pd
import pytest

from jaxgrowth.study.calls import Study
from jaxgrowth.study.config import load_config
from jaxgrowth.study.run import run
from jaxgrowth.study.store import Store

MODELS = '''
    import equinox as eqx
    import jax
    import jax.numpy as jnp
    import numpy as np

    import jaxgrowth as jg

    class Normal(jg.UnitModel):
        def parameters(self):
            return {"mu": jg.Parameter(), "sd": jg.Parameter(lower=0.0)}

        def starts(self, data):
            return [{"mu": data["y"][0], "sd": 1.0}]

        def starts_wanted(self, data):
            return jnp.where(data["y"][1] > 13.5, 4, 1)  # a few fits are slow

        def loglik(self, p, unit):
            return jax.scipy.stats.norm.logpdf(unit["y"], p["mu"], p["sd"])

        def derived(self, p, data):
            return {"multiples": p["mu"] * jnp.array([2.0, 3.0])}

        def simulate(self, p, like, key):
            return {"y": p["mu"] + p["sd"] * jax.random.normal(key, like["y"].shape)}

    class Capped(Normal):
        """Sized for the data that it is bound to, as the age classes are."""

        cap: int = eqx.field(static=True, default=0)

        def bind(self, data, *, batched=False):
            return Capped(12 if np.mean(data["y"]) < 11 else 100), data

        def diagnose(self, p, se, data, status):
            return jnp.where(data["y"].mean() > self.cap, jg.Status.INVALID_DATA, status)

    class Broken(Normal):
        def loglik(self, p, unit):
            return p["mean"]
'''


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """A file of a user's own models."""
    path = tmp_path_factory.mktemp("own") / "mine.py"
    path.write_text(textwrap.dedent(MODELS))
    return path


@pytest.fixture
def own(models, monkeypatch):
    """A study of the mean of 20 normal values."""
    monkeypatch.chdir(models.parent)  # the name seeds the data, so it must not vary with the path
    name = "mine.py:Normal"
    return {
        "replicates": 200,
        "simulator": {"model": name, "truth": {"mu": 10, "sd": 2}, "like": {"y": [0]}, "n": 20},
        "methods": [{"name": "ml", "model": name}],
    }


@pytest.fixture
def store_study(tmp_path):
    """Run a study into a folder, without the report that takes longer than the fits."""

    def go(config, folder="a", progress=None, *, where=None, width=None, **settings):
        resolved, store = load_config(config, **settings), Store(tmp_path / folder)
        run(resolved, store, progress, width=width, **(where or {}))
        return Study(store, resolved.replicates)

    return go


@pytest.fixture
def assert_same():
    """Check that two studies hold each replicate once, with equal results."""

    def check(one, other, rtol=0):
        for study in (one, other):
            rows = pd.read_parquet(study.folder / "fits")
            assert not rows.duplicated(["scenario", "method", "replicate", "parameter"]).any()
        for scenario in one.scenarios:
            for method in one.methods:
                fits, twin = (dataclasses.asdict(s.fits(scenario)[method]) for s in (one, other))
                assert fits["replicate"].tolist() == list(range(one.replicates))
                for name in ("names", "status"):
                    np.testing.assert_equal(fits.pop(name), twin[name])
                for name, values in fits.items():
                    np.testing.assert_allclose(values, twin[name], rtol=rtol, atol=rtol)

    return check
