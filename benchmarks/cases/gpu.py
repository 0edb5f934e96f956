"""The rows of `scaling` that compare a GPU with the CPU, alone."""

import tempfile

from benchmarks.cases.scaling import on_a_gpu
from benchmarks.harness import Row


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        return on_a_gpu(cache, "gpu")
