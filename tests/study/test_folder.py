"""A study's folder on a cluster's file system, and in someone else's hands."""

import contextlib
import errno
import json
import shutil

import pytest

import jaxgrowth as jg
from jaxgrowth.study import locks

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_without_file_locks_a_live_run_keeps_its_folder_and_a_killed_one_does_not(
    code, own, store_study, tmp_path, monkeypatch
):
    def unsupported(*_):
        raise OSError(code, "unsupported")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "_LEASE", 1.0)
    store_study(own, replicates=10)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "another-node")
        with locks.claim(tmp_path / "a", replicates=20):
            (lease,) = (tmp_path / "a" / ".locks").glob("run-*.lease")
            left = lease.read_bytes()
            with pytest.raises(jg.InputError, match=r"another run.*has no locks"):
                store_study(own, replicates=20)
    assert b"another-node" in left
    lease.write_bytes(left)  # as a kill leaves it
    assert store_study(own, replicates=20).to_dict()["fits"] == 20


@pytest.mark.parametrize("key", ["model", "like"])
def test_opening_a_folder_runs_no_code_unless_asked(key, own, store_study, tmp_path, models):
    folder = store_study(own, replicates=10).folder
    ran, code = tmp_path / "ran", shutil.copy(models, tmp_path / "theirs.py")
    with code.open("a") as file:
        file.write(f"open({str(ran)!r}, 'w').close()\n")
        file.write("def fish():\n    return jg.GrowthData([1.0, 2, 3, 4], [1, 2, 3, 4])\n")
    manifest = json.loads((folder / "manifest.json").read_text())
    truth = {"linf": 5, "k": 0.2, "t0": 0, "sigma": 1}
    manifest["config"]["scenarios"]["base"] |= {
        "model": {"model": f"{code}:Normal"},
        "like": {"model": "growth", "truth": truth, "like": f"{code}:fish"},
    }[key]
    manifest["config"]["figures"] = [{"name": "own", "caption": "Own.", "draw": f"{code}:fish"}]
    (folder / "manifest.json").write_text(json.dumps(manifest))

    assert "needs your own code" in repr(jg.open_study(folder))
    with pytest.raises(jg.InputError, match="run_code=True"):
        jg.open_study(folder).simulator("base")
    assert not ran.exists()
    assert jg.open_study(folder, run_code=True).simulator("base").model
    assert ran.exists()


def test_fits_with_priors_from_the_release_that_could_swap_them_are_named(own, store_study):
    own["simulator"]["truth"]["mu"] = "normal(10, 1)"
    study = store_study(own, replicates=10)
    assert "0.1.0" not in repr(study)
    manifest = json.loads((study.folder / "manifest.json").read_text())
    manifest["runs"][0]["jaxgrowth"] = "0.1.0"
    (study.folder / "manifest.json").write_text(json.dumps(manifest))
    assert "could swap a prior's arguments" in repr(jg.open_study(study.folder))


@pytest.mark.parametrize("has_locks", [True, False], ids=["a lock", "a lease"])
def test_a_run_whose_lock_is_taken_stops(has_locks, own, store_study, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_has_locks", lambda folder: has_locks)
    monkeypatch.setattr(locks, "_LEASE", 1.0)
    stored = []

    def take(done, total):
        if done and not stored:
            stored.extend(tmp_path.glob("a/fits/*"))
            for path in tmp_path.glob("a/.locks/run-*"):
                path.unlink()
            other_run.enter_context(locks.claim(tmp_path / "a", replicates=4000))

    with contextlib.ExitStack() as other_run:
        with pytest.raises(jg.InputError, match=r"this run has stopped.*taken by another run"):
            store_study(own, progress=take, replicates=4000)
        assert stored and set(tmp_path.glob("a/fits/*")) == set(stored)
        # It must not have released what was no longer its own.
        with pytest.raises(jg.InputError, match="another run is using"):
            store_study(own, replicates=4000)
    assert store_study(own, replicates=4000).to_dict()["fits"] == 4000
