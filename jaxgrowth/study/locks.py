"""Keeping runs in one folder apart.

The system lets go of a lock when its process dies. Many cluster file systems have no such locks.
There a run holds a lease instead: a file that it keeps renewing, and that a run on any host may
take over once the renewals have stopped.
"""

import contextlib
import errno
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock

from jaxgrowth.errors import InputError
from jaxgrowth.study.shards import WHOLE, Shard

_LONGEST_WAIT, _LEASE = 300, 15.0  # seconds
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def turn(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Wait to be the only process at some brief job, such as changing the manifest."""
    return _hold(folder, "turn", _LONGEST_WAIT)


@contextlib.contextmanager
def claim(folder: Path, shard: Shard = WHOLE, replicates: int = 0) -> Iterator[Callable[[], None]]:
    """Keep out every run that could compute the same replicates: all but the sister shards.

    It yields a function to call before each write, which stops a run that has lost its lock.
    """
    family = f"-of-{shard.total}-for-{replicates}"

    def require_ended(name: str) -> None:
        with _hold(folder, name, 0):
            pass

    with contextlib.ExitStack() as stack:
        # A killed job array leaves many leases, which are all watched at once.
        with turn(folder), ThreadPoolExecutor(256) as pool:
            names = {path.name.partition(".")[0] for path in (folder / ".locks").glob("run-*")}
            list(pool.map(require_ended, (n for n in names if not n.endswith(family))))
            require_held = stack.enter_context(_hold(folder, f"run-{shard.number}{family}", 0))
        yield require_held


@contextlib.contextmanager
def _hold(folder: Path, name: str, seconds: float) -> Iterator[Callable[[], None]]:
    path, why = folder / ".locks" / name, ""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock: filelock.BaseFileLock
        if _has_locks(path.parent):
            lock = filelock.FileLock(path, timeout=seconds)
        else:
            why = " This file system has no locks, so that was seen from the run's renewed lease."
            lock = filelock.SoftFileLease(
                f"{path}.lease",
                lease_duration=_LEASE,
                heartbeat_interval=_LEASE / 10,
                timeout=max(seconds, 1.5 * _LEASE),
            )
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is using {folder}.{why} Wait for it, or choose another folder. Only "
            "different shards of the same command may run in one folder at once."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}.") from None
    taken = _holder(lock)

    def require_held() -> None:
        if _holder(lock) != taken:
            raise InputError(
                f"this run has stopped, because its lock on {folder} was removed or taken by "
                "another run. What was stored is safe, and the same command resumes."
            )

    try:
        yield require_held
    finally:
        lock.release()


def _holder(lock: filelock.BaseFileLock) -> object:
    """What tells one holding of a lock from the next: a lease's text, or else the file itself."""
    path = Path(lock.lock_file)
    try:
        return path.read_bytes() if path.suffix == ".lease" else path.stat().st_ino
    except FileNotFoundError:
        return None


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with (folder / "probe").open("a+") as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _UNSUPPORTED
    return True
