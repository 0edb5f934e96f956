import json
import shutil
import textwrap

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.study import locks
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Part, gaps
from jaxgrowth.study.store import FORMAT


def test_stored_fits_are_those_of_fit_on_the_same_data(small, store_study):
    study = store_study(small)
    data, _ = Plan(load_config(small)).simulate(1, 0, 12)
    for ages in ("first", "mean"):
        direct = jg.fit(
            jg.Growth(ages=ages, error="normal-cv"), jax.tree.map(np.asarray, data)[:12]
        )
        k = study.fits("n=128")[ages].select("k")
        np.testing.assert_allclose(k.estimate[:, 0], direct.estimate["k"], rtol=1e-12)
        np.testing.assert_allclose(k.se[:, 0], direct.se["k"], rtol=1e-12)
        np.testing.assert_allclose([k.lower[:, 0], k.upper[:, 0]], direct.interval()["k"])
    rows = pd.read_parquet(study.folder / "fits").query("parameter == 'k' and method == 'mean'")
    assert rows.query("scenario == 'n=128'").estimate.tolist() == k.estimate[:, 0].tolist()
    row = study.to_frame().query("scenario == 'n=128' and method == 'mean' and parameter == 'k'")
    assert row.bias.item() == pytest.approx(direct.estimate["k"].mean() - 0.15)


def test_another_scenario_compiles_nothing(small, store_study, caplog):
    store_study(small)
    small["grid"] = {"n": [40, 120], "reads": [2, 3], "k": [0.3], "max_age": [9, 30]}
    small["methods"][0]["ages"] = "median"
    with jax.log_compiles():
        assert store_study(small, "b", replicates=3).ok
    assert "Compiling" not in caplog.text


def test_resuming_and_extending_equal_an_unbroken_run(small, store_study, assert_same, tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store_study(small, progress=interrupt)
    unfinished = jg.open_study(tmp_path / "a")
    assert (unfinished.ok, unfinished.to_dict()["missing"]) == (False, 24)

    calls = []
    store_study(small, progress=lambda *call: calls.append(call))
    assert calls == [(24, 48), (48, 48)]
    assert_same(store_study(small, replicates=70), store_study(small, "b", replicates=70))
    assert store_study(small, replicates=5).to_dict()["fits"] == 20
    assert jg.open_study(tmp_path / "a").to_dict()["fits"] == 280


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "deleted"])
def test_a_damaged_file_is_missed_and_then_recomputed(
    damage, small, store_study, assert_same, tmp_path
):
    whole = store_study(small, "b")
    path = min((shutil.copytree(whole.folder, tmp_path / "a") / "fits").iterdir())
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 255
    path.write_bytes(content[: {"empty": 0, "truncated": -20}.get(damage)])
    if damage == "deleted":
        path.rename(path.with_name(".partial-0.parquet"))
    assert jg.open_study(tmp_path / "a").to_dict()["missing"] == 24
    assert_same(store_study(small), whole)
    assert len(list(path.parent.iterdir())) == 2


def test_overlapping_files_count_each_replicate_once(small, store_study, tmp_path):
    shutil.copytree(store_study(small, "b").folder / "fits", tmp_path / "spare")
    longer = store_study(small, "c", replicates=20)
    shutil.copytree(longer.folder, tmp_path / "a")
    shutil.copytree(tmp_path / "spare", tmp_path / "a" / "fits", dirs_exist_ok=True)
    assert jg.open_study(tmp_path / "a").to_dict() == longer.to_dict()


def test_gaps():
    parts = [Part(0, 2, 6), Part(0, 3, 4), Part(0, 8, 9), Part(0, 12, 15), Part(2, 0, 10)]
    assert gaps(parts, 3, 10) == [(0, 0, 2), (0, 6, 8), (0, 9, 10), (1, 0, 10)]


def test_folders_that_are_refused(small, store_study, tmp_path):
    store_study(small)
    with pytest.raises(jg.InputError, match="seed was 3 and is now 4"):
        store_study(small, seed=4)
    with locks.claim(tmp_path / "a"), pytest.raises(jg.InputError, match="another run"):
        store_study(small)
    assert store_study(small | {"title": "New", "show": ["k"]}).ok
    small["simulator"]["cv"] = 0.2
    with pytest.raises(jg.InputError, match=r"n=100\.cv was 0\.1 and is now 0\.2"):
        store_study(small)

    manifest = tmp_path / "a" / "manifest.json"
    manifest.write_text(json.dumps({"format": FORMAT + 1}))
    with pytest.raises(jg.InputError, match="newer jaxgrowth"):
        store_study(small)
    manifest.write_text("{")
    with pytest.raises(jg.InputError, match="damaged"):
        jg.open_study(tmp_path / "a")
    manifest.unlink()
    with pytest.raises(jg.InputError, match="not empty and holds no study"):
        store_study(small)


def test_failed_fits_are_kept_and_counted(small, store_study):
    small["grid"] = {"n": [2, 128]}
    study = store_study(small)
    result = study.to_dict()
    assert (study.ok, result["fits"], result["failed"]) == (True, 48, 24)
    assert set(study.fits("n=2")["mean"].status) == {"too_few_data"}
    assert [result["summary"][0][key] for key in ("convergence_rate", "bias")] == [0, None]
    assert "24 too_few_data" in result["warnings"][0]
    study.plot("errors")


def test_a_users_own_model_matches_theory(own, store_study, assert_same):
    study = store_study(own)
    summary = study.to_frame().set_index("parameter")
    mu, tripled = summary.loc["mu"], summary.loc["multiples[1]"]
    assert mu.bias == pytest.approx(0, abs=3 * mu.bias_mcse)
    assert mu.rmse == pytest.approx(2 / np.sqrt(20), abs=3 * mu.rmse_mcse)
    assert mu.coverage == pytest.approx(0.929, abs=3 * mu.coverage_mcse)  # |t_19| < 1.96 * 0.975
    assert (tripled.truth, tripled.coverage) == (30, mu.coverage)
    assert (tripled.rmse, tripled.mean_se) == pytest.approx((3 * mu.rmse, 3 * mu.mean_se))
    assert_same(study, store_study(own, "b", width=7))


def test_a_fixed_parameter_is_not_scored_and_costs_no_second_program(own, store_study):
    own["methods"].append({**own["methods"][0], "name": "known", "fix": {"sd": 4}})
    free, known = store_study(own).fits("base").values()
    assert "sd" in free.names and "sd" not in known.names
    assert free.converged.all() and known.converged.all()
    np.testing.assert_allclose(known.select("mu").se, 4 / np.sqrt(20), rtol=1e-4)
    np.testing.assert_allclose(free.se[:, 0], free.estimate[:, 1] / np.sqrt(20), rtol=1e-3)
    plan = Plan(load_config(own))
    plan.prepare({0})
    assert len({jax.tree.structure(task.problem) for task in plan.scenarios[0].tasks}) == 1


def test_a_truth_that_could_be_drawn_outside_its_range_is_refused(own, store_study):
    own["simulator"]["truth"]["sd"] = "normal(2, 1)"
    with pytest.raises(jg.InputError, match="proper prior that stays between 0 and inf"):
        store_study(own)


def test_replicates_that_outgrow_the_bound_model_are_refitted(own, models, store_study):
    own["simulator"]["truth"]["sd"] = 8
    own["methods"].append({"name": "capped", "model": f"{models}:Capped"})
    fits = store_study(own).fits("base")
    assert (fits["ml"].select("mu").estimate > 12).sum() > 10
    assert fits["capped"].converged.all()
    np.testing.assert_allclose(fits["capped"].estimate, fits["ml"].estimate, rtol=1e-9)


def test_a_fault_in_a_users_model_names_its_line(own, models, store_study, tmp_path):
    own["methods"][0]["model"] = f"{models}:Broken"
    with pytest.raises(jg.InputError, match=r"'ml': KeyError \(mine.py, line \d+\): 'mean'"):
        store_study(own)
    assert not (tmp_path / "a" / "manifest.json").exists()


def test_an_edited_model_is_a_changed_study(own, models, store_study, tmp_path):
    copy = shutil.copy(models, tmp_path / "copy.py")
    own["methods"][0]["model"] = f"{copy}:Normal"
    store_study(own)
    copy.write_text(copy.read_text() + "\nx = 1\n")
    with pytest.raises(jg.InputError, match=r"copy\.py has been edited"):
        store_study(own)


def test_other_forms_of_the_curve_are_scored_as_a_fit_reports_them(small, store_study, tmp_path):
    (tmp_path / "forms.py").write_text(
        textwrap.dedent("""
        import equinox as eqx
        import jax
        import jax.numpy as jnp
        import jaxgrowth as jg

        class Fish(eqx.Module):
            def draw(self, key):
                age = 1.0 + jnp.arange(128) % 16
                length = -500 * jnp.expm1(-0.15 * age) * (1 + 0.1 * jax.random.normal(key, (128,)))
                return jg.GrowthData(length, jnp.stack([age] * 3, 1)), {"omega": 75.0, "l0": 0.0}
        """)
    )
    config = small | {"simulator": {"model": f"{tmp_path / 'forms.py'}:Fish"}, "grid": {}}
    study = store_study(config | {"methods": small["methods"][1:]})
    data, _ = Plan(load_config(config)).simulate(0, 0, 12)
    direct = jg.fit(jg.Growth(ages="mean", error="normal-cv"), jax.tree.map(np.asarray, data)[:12])
    for name in ("omega", "l0"):
        form = study.fits("base")["mean"].select(name)
        np.testing.assert_allclose(form.estimate[:, 0], direct.derived[name], rtol=1e-9)
        np.testing.assert_allclose(form.se[:, 0], direct.derived_se[name], rtol=1e-5)
    row = study.to_frame().query("parameter == 'omega'")
    assert row.bias.item() == pytest.approx(direct.derived["omega"].mean() - 75)
