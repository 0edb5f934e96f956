"""Studies of a user's own models and simulators."""

import json
import shutil
import sys
import textwrap

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan

SIMULATOR = """
    import equinox as eqx
    import jax

    class Draws(eqx.Module):
        def draw(self, key):
            return {"y": mean() + jax.random.normal(key, (20,))}, {"mu": mean()}
"""
LAYOUTS = {
    "a module": ("own_sim:Draws", "own_sim.py", ""),
    "a module's import": ("own_sim:Draws", "own_values.py", "from own_values import mean"),
    "a file's import": ("sub/own_sim.py:Draws", "sub/own_values.py", "from own_values import mean"),
    "a package": ("own_pack.sim:Draws", "own_pack/values.py", "from .values import mean"),
    "an import in a function": (
        "own_sim.py:Draws",
        "own_values.py",
        "def mean():\n    import own_values\n    return own_values.mean()",
    ),
}


@pytest.fixture(autouse=True)
def _own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def config_file(folder, simulator, models):
    path = folder / "study.toml"
    methods = f"methods = [{{ name = 'ml', model = '{models}:Normal' }}]"
    path.write_text(f"replicates = 10\n{methods}\nsimulator.model = '{simulator}'\n")
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_study_is_not_extended_after_its_code_is_edited(layout, models, store_study, tmp_path):
    name, values, header = LAYOUTS[layout]
    source = name.partition(":")[0]
    source = tmp_path / (source if source.endswith(".py") else source.replace(".", "/") + ".py")
    source.parent.mkdir(exist_ok=True)
    source.write_text(header + textwrap.dedent(SIMULATOR))
    with (values := tmp_path / values).open("a") as file:
        file.write("def mean():\n    return 10.0\n")
    config, before = config_file(tmp_path, name, models), values.read_text()

    assert (store_study(config).fits("base")["ml"].truth[:, 0] == 10).all()
    values.write_text(before.replace("10.0", "12.0"))
    with pytest.raises(jg.InputError, match=f"{values.stem} has been edited"):
        store_study(config, replicates=20)
    # In another folder it is the edited code that runs, though this process imported the old.
    assert (store_study(config, "b").fits("base")["ml"].truth[:, 0] == 12).all()
    values.write_text(before)
    assert store_study(config, replicates=20).fits("base")["ml"].truth[:, 0].tolist() == [10] * 20


def test_a_folder_of_format_1_has_no_digests_of_modules_and_still_extends(
    models, store_study, tmp_path
):
    (tmp_path / "own_sim.py").write_text("mean = lambda: 10.0" + textwrap.dedent(SIMULATOR))
    config = config_file(tmp_path, "own_sim:Draws", models)
    path = store_study(config).folder / "manifest.json"
    manifest = json.loads(path.read_text())
    del manifest["files"]["module own_sim"]
    path.write_text(json.dumps(manifest | {"format": 1}))
    assert store_study(config, replicates=20).to_dict()["fits"] == 20
    assert "module own_sim" in json.loads(path.read_text())["files"]


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        ("np.random.normal(size=20)", "do not depend on the random key"),
        ("np.random.default_rng(1).normal(size=20)", "do not depend on the random key"),
        ("np.random.normal(size=20) + jax.random.normal(key, (20,))", "not JAX's"),
        ("random.random() + jax.random.normal(key, (20,))", "not JAX's"),
        ("jax.random.normal(jax.random.key(0), (20,))", "do not depend on the random key"),
    ],
)
@pytest.mark.parametrize("kind", ["simulator", "model"])
def test_a_simulator_that_does_not_draw_from_its_key_is_refused(
    kind, draw, cause, own, models, tmp_path
):
    path = shutil.copy(models, tmp_path / "draws.py")
    with path.open("a") as file:
        file.write(
            "import random\n"
            "class model(Normal):\n"
            f"    def simulate(self, p, like, key): return {{'y': p['mu'] + {draw}}}\n"
            "class simulator(eqx.Module):\n"
            f"    def draw(self, key): return {{'y': {draw}}}, {{'mu': 0.0}}\n"
        )
    own["simulator"] = (own["simulator"] if kind == "model" else {}) | {"model": f"{path}:{kind}"}
    with pytest.raises(jg.InputError, match=f"{cause}.*Draw with jax.random"):
        Plan(load_config(own))


class Noise(jg.UnitModel):
    keyed: bool = eqx.field(static=True)

    def parameters(self):
        return {"mu": jg.Parameter()}

    def starts(self, data):
        return [{"mu": 0.0}]

    def loglik(self, p, unit):
        return -jnp.square(unit - p["mu"]) / 2

    def simulate(self, p, like, key):
        return p["mu"] + (jax.random.normal(key, (5,)) if self.keyed else np.random.normal(size=5))


def test_simulate_refuses_replicates_drawn_from_numpy():
    for replicates in (3, None):  # another seed would give the same data again
        with pytest.raises(jg.InputError, match="NumPy"):
            jg.simulate(Noise(False), {"mu": 0}, like=np.zeros(5), replicates=replicates)
    drawn = jg.simulate(Noise(True), {"mu": 0}, like=np.zeros(5), replicates=3)
    assert len(np.unique(jax.tree.leaves(drawn)[0])) == 15


TWO_PEAKS = '''
class TwoPeaks(Normal):
    """A peak near the mean; and far off a slope, up to a cliff where no search converges."""

    def starts(self, data):
        return [{"mu": 10.0, "sd": 2.0}, {"mu": 60.0, "sd": 2.0}]

    def starts_wanted(self, data):
        return 2

    def loglik(self, p, unit):
        slope = -2.1 + (p["mu"] - 70) / 1000 - jnp.log(p["sd"] / 2) ** 2
        return jnp.where(abs(p["mu"] - 60) < 10, slope, super().loglik(p, unit))
'''


def test_local_maxima_are_stored_counted_and_reported(own, models, store_study, tmp_path):
    path = tmp_path / "peaks.py"
    path.write_text(models.read_text() + TWO_PEAKS)
    own["methods"][0]["model"] = f"{path}:TwoPeaks"
    study = store_study(own, replicates=30)
    fits = study.fits("base")["ml"]
    local = fits.converged & (fits.highest > fits.loglik + 0.01)
    # The slope rises to 20 times -2.1, and so beats the peak of about half of the samples.
    assert 5 < local.sum() < 25 and (local == (fits.loglik < -42.01)).all()
    assert study.to_dict()["outcomes"][0]["local_maxima"] == local.sum()
    assert f"In {local.sum()} converged fits" in study.warnings[0]
    assert "only a local one" in repr(jg.open_study(study.folder))
    own["methods"][0]["model"] = "mine.py:Normal"
    assert "local one" not in repr(store_study(own, "b", replicates=30))
