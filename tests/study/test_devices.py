import json
import os
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.engine.runtime import batch, devices
from jaxgrowth.engine.search import stragglers
from jaxgrowth.study.shards import Shard

no_gpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")

FOUR_DEVICES = """
import json, sys, jax, jaxgrowth as jg
from jaxgrowth.engine.runtime import devices
from jaxgrowth.study.packs import Lane

jax.config.update("jax_num_cpu_devices", 4)
jg.use_cache()
used, tables = set(), Lane.tables

def watched(lane, parts, rows, data, *rest):
    used.update(device.id for device in data["y"].devices())
    return tables(lane, parts, rows, data, *rest)

Lane.tables = watched
jg.run_study(json.loads(sys.argv[1]), out=sys.argv[2], device="cpu", shard="1/1")
print(sorted(used))
"""


def test_four_devices_give_the_results_of_one(own, store_study, assert_same, tmp_path):
    words = [sys.executable, "-c", FOUR_DEVICES, json.dumps(own), tmp_path / "four"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    used = subprocess.run(words, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    assert used.stdout.strip() == "[0, 1, 2, 3]"
    assert_same(jg.open_study(tmp_path / "four"), store_study(own), rtol=1e-8)


@pytest.mark.versions
def test_abreast_the_slow_fits_go_apart_and_no_result_changes(
    own, store_study, assert_same, monkeypatch
):
    in_turn, calls = store_study(own, "b"), []

    def watched(function, shared, chunk, count):
        calls.append((function, len(chunk["y"]), count))
        return batch.run_chunk(function, shared, chunk, count)

    monkeypatch.setattr(devices, "abreast", lambda: True)
    monkeypatch.setattr(stragglers, "run_chunk", watched)
    assert_same(store_study(own), in_turn, rtol=1e-6)
    wide, (function, width, count) = calls
    assert wide == (stragglers.while_many, 224, 200)
    assert (function, width) == (stragglers.to_the_end, 14) and 0 < count <= 14


def test_a_gpus_chunk_is_sized_from_its_memory(monkeypatch):
    def width(gigabytes, *args):
        stats = {"bytes_limit": gigabytes * 2**30}
        gpu = types.SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        monkeypatch.setattr(devices, "current", lambda: gpu)
        return batch.chunk_size(*args)

    assert [width(8, 2**14), width(16, 2**14), width(8, 2**15)] == [2048, 4096, 1024]
    assert [width(8, 2**14, 100), width(8, 2**14, 5000), width(8, 2**40)] == [112, 1792, 1]


def test_a_chunk_is_halved_until_it_fits(monkeypatch):
    tried, room = [], 3

    def cramped(function, shared, chunk, count, abreast):
        tried.append(len(chunk))
        if len(chunk) > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return function(shared, chunk)

    monkeypatch.setattr(devices, "abreast", lambda: True)
    monkeypatch.setattr(batch, "_over_chunk", cramped)
    monkeypatch.setattr(batch, "_too_wide", set())
    for count in (11, 7, 2):
        out = batch.run_chunk(np.multiply, 2, np.arange(11), count)
        assert (len(out), out[:count].tolist()) == (11, list(range(0, 2 * count, 2)))
    assert [width for width in tried if width > room] == [11, 6]
    room = 0
    with pytest.raises(jg.InputError, match="one data set needs more memory"):
        batch.run_chunk(np.multiply, 2, np.arange(11), 11)


def test_a_gpu_that_others_have_filled_is_named_as_the_cause(monkeypatch):
    def crowded(*_):
        raise jax.errors.JaxRuntimeError(
            "INTERNAL: operation gpusolverDnCreate(&handle) failed: cuSolver internal error"
        )

    monkeypatch.setattr(batch, "_over_chunk", crowded)
    with pytest.raises(jg.InputError, match="too little free memory"):
        batch.run_chunk(np.multiply, 2, np.arange(11), 11)


def test_a_batch_jobs_memory_limit_counts(small, store_study, monkeypatch, tmp_path):
    (tmp_path / "job" / "step").mkdir(parents=True)
    files = {"own": "0::/job/step", "job/memory.max": str(2**30), "job/step/memory.max": "max"}
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(devices, "_CGROUPS", tmp_path)
    monkeypatch.setattr(devices, "_MEMBERSHIP", tmp_path / "own")
    small["grid"] = {"n": [2**22]}
    with pytest.raises(jg.InputError, match=r"its fit about 2\.5 GB\. The CPU has 1\.0 GB"):
        store_study(small)


def test_memory_on_windows(monkeypatch):
    def status(record):
        assert record[0] == 64  # the size that Windows insists on
        record[1] = 24 * 2**30
        return 1

    windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(devices.ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(devices, "sys", types.SimpleNamespace(platform="win32"))
    assert devices.host_memory() == 24 * 2**30


def test_shards_leave_a_gpus_memory_to_each_other(own, store_study, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    os.environ.pop(name := "XLA_PYTHON_CLIENT_PREALLOCATE", None)
    store_study(own)
    assert name not in os.environ
    store_study(own, "b", where={"shard": Shard(1, 2)})
    assert os.environ[name] == "false"


@no_gpu
def test_a_gpu_that_is_not_there_is_an_error(small, tmp_path):
    with pytest.raises(jg.InputError, match="a GPU was asked for, and JAX sees none"):
        jg.run_study(small, out=tmp_path / "a", device="gpu")
    with pytest.raises(jg.InputError, match="Did you mean 'gpu'"):
        jg.run_study(small, out=tmp_path / "a", device="GPU")
    assert not (tmp_path / "a").exists()


@no_gpu
@pytest.mark.skipif(sys.platform != "linux", reason="CUDA builds are for Linux")
@pytest.mark.skipif("JAX_PLATFORMS" in os.environ, reason="that would be the reason given")
@pytest.mark.parametrize(
    ("driver", "visible", "reason"),
    [
        (None, "0", "No NVIDIA GPU was found"),
        ("470.82", "0", "Update the driver"),
        ("550.54", "0", "its extra cuda12"),
        ("580.65", "0", "its extra cuda13"),
        ("580.65", "-1", "CUDA_VISIBLE_DEVICES is '-1'"),
    ],
)
def test_the_command_says_why_no_gpu_is_used(driver, visible, reason, monkeypatch, cli, tmp_path):
    if driver:
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho 'GPU-1, NVIDIA T4, {driver}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
    jax.config.update("jax_platforms", None)  # an earlier command may have kept to the CPU
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    found = json.loads(cli("devices", "--json")[1])
    assert found["devices"][0]["platform"] == "cpu" and reason in found["why_no_gpu"]
