"""Keeping runs in one folder apart. The system lets go of a lock when its process dies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxgrowth.errors import InputError
from jaxgrowth.study.shards import WHOLE, Shard

_LONGEST_WAIT = 300


@contextlib.contextmanager
def turn(folder: Path) -> Iterator[None]:
    """Wait to be the only process at some brief job, such as changing the manifest."""
    with _acquire(folder, "turn", _LONGEST_WAIT):
        yield


@contextlib.contextmanager
def claim(folder: Path, shard: Shard = WHOLE, replicates: int = 0) -> Iterator[None]:
    """Keep out every run that could compute the same replicates: all but the sister shards."""
    family = f"-of-{shard.total}-for-{replicates}"
    with contextlib.ExitStack() as stack:
        with turn(folder):
            for path in (folder / ".locks").glob("run-*"):
                if not path.name.endswith(family):
                    with _acquire(folder, path.name, 0):
                        pass
            stack.enter_context(_acquire(folder, f"run-{shard.number}{family}", 0))
        yield


def _acquire(folder: Path, name: str, seconds: float) -> contextlib.AbstractContextManager[object]:
    try:
        (folder / ".locks").mkdir(parents=True, exist_ok=True)
        return filelock.FileLock(folder / ".locks" / name, timeout=seconds).acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is using {folder}. Wait for it, or choose another folder. Only "
            "different shards of the same command may run in one folder at once."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}.") from None
