import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxgrowth.engine.numerics import special
from jaxgrowth.engine.runtime import executables
from jaxgrowth.growth.model.lengths import LengthModel

pytestmark = pytest.mark.versions

# An eigenvalue needs LAPACK, which a process that lowers nothing has not bound.
PROGRAM = """
import sys, jax, numpy as np, jaxgrowth
from jaxgrowth.engine.search.optimise import _rescale
from jaxgrowth.engine.runtime.programs import compiled
jaxgrowth.use_cache(sys.argv[1])
jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)
traced = []
jax.monitoring.register_event_duration_secs_listener(lambda _, s, **k: traced.append(str(k)))
matrix, free = np.diag([1, 6 * float(sys.argv[2])]), np.ones(2, bool)
print(compiled(_rescale)(np.eye(2), matrix, np.zeros(2), free, False)[2], "rescale" in str(traced))
"""


def run(cache, value):
    command = [sys.executable, "-c", PROGRAM, str(cache), str(value)]
    done = subprocess.run(command, capture_output=True, check=True)
    assert b"Warning" not in done.stderr
    value, traced = done.stdout.split()
    return round(float(value), 9), traced == b"True"


def test_a_second_process_traces_nothing_and_a_damaged_program_is_passed_over(tmp_path):
    assert run(tmp_path, 4) == (24, True)
    assert run(tmp_path, 5) == (30, False)
    (stored,) = tmp_path.glob("*.executable")
    stored.write_bytes(stored.read_bytes()[:-20])
    assert run(tmp_path, 6) == (36, True)
    (entry,) = tmp_path.glob("jit__rescale*")
    entry.write_bytes(entry.read_bytes()[:-20])
    assert run(tmp_path, 7) == (42, True) and not entry.exists()
    assert run(tmp_path, 8) == (48, False)


def place(*signature):
    return executables.find(Path("cache"), signature, jax.tree.structure(()), (), jax.devices()[0])[
        0
    ]


def test_whatever_changes_a_program_changes_its_place():
    def lengths(error):
        return jax.tree.structure(LengthModel("gompertz", error, "constant"))

    first = place(special.log_gamma, lengths("normal"))
    assert first == place(special.log_gamma, lengths("normal")) is not None
    assert first != place(special.log_gamma, lengths("lognormal"))
    assert first != place(special.logsumexp, lengths("normal"))
    with jax.default_matmul_precision("highest"):
        assert first != place(special.log_gamma, lengths("normal"))


class Own(eqx.Module):
    value: np.ndarray


def test_code_from_outside_the_package_is_never_stored():
    assert place(special.log_gamma, jax.tree.structure(Own(np.ones(1)))) is None
    assert place(place) is None
    assert place(lambda: None) is None
