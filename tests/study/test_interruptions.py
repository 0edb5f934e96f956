import errno
import os
import random
import signal
import time

import pyarrow.parquet as pq
import pytest

import jaxgrowth as jg
from tests.study import forked

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

CONFIG = """
replicates = 2000
grid.n = [100, 110, 120, 128]
methods = [{ name = "mean", model = "growth", ages = "mean", error = "normal-cv" }]

[simulator]
model = "population"
reads = 3
linf = 500
k = 0.15
cv = 0.1
read_cv = 0.1
m = 0.25
max_age = 30
"""
PATIENCE = 120


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (path := tmp_path_factory.mktemp("unbroken") / "s.toml").write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def unbroken(config):
    """It fills a new cache, from which the later processes load their programs without tracing."""
    folder = config.parent
    words = (config, "--out", folder / "out", "--shard", "1/1")
    assert ended(forked.start(folder / "cache", folder / "log", *words)) == 0
    return jg.open_study(folder / "out")


@pytest.fixture
def start(config, unbroken, tmp_path):
    """Start the command on folder `a`. As the one shard of one, it writes no report."""
    started = []

    def go(shard="1/1"):
        words = (config, "--out", tmp_path / "a", "--shard", shard)
        started.append(forked.start(config.parent / "cache", tmp_path / "log", *words))
        return started[-1]

    yield go
    for process in started:
        process.kill()


def wait_for(process, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.is_alive() and time.monotonic() < deadline
        time.sleep(0.001)


def ended(process):
    process.join(PATIENCE)
    return process.exitcode


def test_twenty_kills_and_an_interrupt_lose_nothing(start, unbroken, assert_same, tmp_path):
    def files():
        return set(tmp_path.glob("a/fits/*"))

    chance = random.Random(1)
    for kill in range(20):
        before, process = files(), start()
        if kill % 4 == 0:  # while it starts, repairs or writes the manifest
            time.sleep(chance.uniform(0, 0.15))
        else:  # while it computes and writes parts
            wait_for(process, lambda before=before: files() - before)
            time.sleep(chance.uniform(0, 0.004))
        process.kill()
        assert ended(process) == -signal.SIGKILL

    before, process = files(), start()
    # Every kill may have come in the middle of a write, so wait for one that is whole.
    wait_for(process, lambda: any(file.name[0] != "." for file in files() - before))
    os.kill(process.pid, signal.SIGINT)
    assert ended(process) == 130
    assert "The same command resumes" in (tmp_path / "log").read_text()
    assert 0 < jg.open_study(tmp_path / "a").to_dict()["missing"] < 8000

    assert ended(start()) == 0
    assert_same(jg.open_study(tmp_path / "a"), unbroken)
    assert all(path.name[0] != "." for path in files())
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_second_run_in_a_folder_is_refused(start, unbroken, assert_same, tmp_path):
    first = start()
    wait_for(first, lambda: any(tmp_path.glob("a/fits/s*")))
    os.kill(first.pid, signal.SIGSTOP)
    assert [ended(start()), ended(start("2/3"))] == [2, 2]
    os.kill(first.pid, signal.SIGCONT)
    assert ended(first) == 0
    assert (tmp_path / "log").read_text().count("another run is using") == 2
    assert_same(jg.open_study(tmp_path / "a"), unbroken)


def test_three_shards_at_once_in_one_folder(start, unbroken, assert_same, tmp_path):
    assert [ended(process) for process in [start(f"{i}/3") for i in (1, 2, 3)]] == [0, 0, 0]
    assert_same(jg.open_study(tmp_path / "a"), unbroken)


def test_a_full_disk(small, store_study, assert_same, tmp_path, monkeypatch):
    def fill(done, total):
        def write_half(table, path, **options):
            path.write_bytes(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")

        if done:
            patch.setattr(pq, "write_table", write_half)

    with monkeypatch.context() as patch, pytest.raises(jg.InputError, match=r"disk .* is full"):
        store_study(small, progress=fill)
    assert len(list(tmp_path.glob("a/fits/*"))) == 1
    assert_same(store_study(small), store_study(small, "b"))
