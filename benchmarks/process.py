"""Whole processes, timed from outside."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Process(NamedTuple):
    output: str
    seconds: float
    peak_mb: float | None


def run_process(command: Sequence[object], **options: Any) -> Process:
    """Run a command that must succeed. `options` are `subprocess.Popen`'s."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, **options)
        peak = _wait(process)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(
                f"{command} ended with {process.returncode}:\n{errors.read()[-3000:]}"
            )
        return Process(output.read(), seconds, peak)


def _wait(process: subprocess.Popen) -> float | None:
    """Wait for the process to end. Returns its peak megabytes, where the system tells them."""
    if sys.platform == "win32":
        process.wait()
        return None
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def jaxgrowth(*words: object, cache: Path) -> Process:
    """Our command line, with its compilation cache in `cache`."""
    cached = {"JAXGROWTH_CACHE": str(cache), "JAX_ENABLE_COMPILATION_CACHE": "true"}
    return run_process([sys.executable, "-m", "jaxgrowth", *words], env={**os.environ, **cached})
