import functools
import os
import shutil
import signal
import socket
import sys
import types

import psutil
import pytest

import jaxgrowth as jg
from jaxgrowth.study import cluster


@pytest.fixture(scope="module")
def client():
    with cluster.connect(2, None) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert len({process.pid for process in processes}) == 3
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_a_worker_with_another_version_is_refused(client, small, store_study, tmp_path):
    def claim(version):
        import jaxgrowth

        jaxgrowth.__version__ = version

    odd = min(client.nthreads())
    client.run(claim, "0.0.1", workers=[odd])
    try:
        with pytest.raises(jg.InputError, match=f"worker at {odd} has jaxgrowth 0.0.1, and"):
            store_study(small, where={"scheduler": client.scheduler.address})
    finally:
        client.run(claim, jg.__version__)
    assert not (tmp_path / "a").exists()


def test_workers_need_no_shared_disk_and_one_may_be_killed(
    client, own, models, store_study, assert_same, tmp_path, monkeypatch
):
    own["replicates"] = 1900
    alone = store_study(own, "alone")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    shutil.copy(models, "mine.py")
    pids = client.run(os.getpid)

    def disturb(done, total):
        if not done:
            (tmp_path / "here" / "mine.py").unlink()
        elif pids:
            os.kill(min(pids.values()), signal.SIGKILL)
            pids.clear()

    assert_same(store_study(own, progress=disturb, where={"scheduler": client}), alone, rtol=1e-8)
    assert client.status == "running" and not pids


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_scheduler(silent, small, store_study, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if silent:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(jg.InputError, match=f"cannot reach a Dask scheduler at {address}"):
            store_study(small, where={"scheduler": address})
        with pytest.raises(jg.InputError, match="not both"):
            store_study(small, where={"scheduler": address, "workers": 2})
    for workers in (0, 10**6):
        with pytest.raises(jg.InputError, match="workers must be a whole number from 1"):
            store_study(small, where={"workers": workers})
    assert not (tmp_path / "a").exists()


def test_workers_on_one_machine_take_different_gpus(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    def start():
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
        return cluster.take_one_gpu.__wrapped__()[1], os.environ["CUDA_VISIBLE_DEVICES"]

    started = [start() for _ in range(4)]
    assert [gpu for _, gpu in started] == ["4", "7", "4", "7"]
    started[1][0].release()
    assert start()[1] == "7"


def test_a_worker_keeps_to_its_own_gpu_after_a_job_on_the_cpu(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    take = cluster.take_one_gpu.__wrapped__
    _, first_workers_lock = take()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    monkeypatch.setattr(cluster, "take_one_gpu", functools.cache(take))
    assert cluster.own_device("cpu").platform == "cpu"
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "7"
    # JAX was started before the others could be hidden, and lists them all.
    gpus = [types.SimpleNamespace(platform="gpu", id=number) for number in range(2)]
    monkeypatch.setattr(cluster.devices, "local_devices", lambda kind: gpus)
    assert cluster.own_device("gpu").id == 1
    first_workers_lock.release()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sent_model.py:Normal", "sent_model:Normal"])
def test_workers_are_sent_the_modules_beside_the_config(
    name, client, own, models, store_study, assert_same, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.chdir(tmp_path)
    shutil.copy(models, "mine.py")
    base = shutil.copy(models, tmp_path / "sent_base.py")
    (tmp_path / "sent_model.py").write_text("from sent_base import Normal\n")
    own["methods"][0]["model"] = name
    alone = store_study(own, "alone")

    def remove(done, total):
        base.unlink(missing_ok=True)

    assert_same(store_study(own, progress=remove, where={"scheduler": client}), alone, rtol=1e-8)
