"""JAX 0.10.2 gives wrong sums from some CPU fusions: github.com/jax-ml/jax/issues/39103."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrowth.engine.runtime.programs import compiled

pytestmark = pytest.mark.versions

ROWS = np.random.default_rng(0).normal(size=(20_001, 3))
MATRIX = np.arange(9.0).reshape(3, 3)
RIGHT = ((ROWS @ MATRIX.T) ** 2).sum(1)


def squares(rows, matrix):
    return jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))(rows)


def test_our_programs_escape_it():
    np.testing.assert_allclose(compiled(squares)(ROWS, MATRIX), RIGHT)


def test_a_users_program_escapes_it_by_the_setting_in_the_manual():
    page = (Path(__file__).parents[3] / "docs/tutorials/jax.md").read_text("utf-8")
    (setting,) = re.findall(r"^os\.environ.*", page, re.MULTILINE)
    check = f"runpy.run_path({__file__!r})['test_other_versions_need_no_option'](None)"
    script = f"import os, runpy; {setting}; os.environ['JAX_ENABLE_X64'] = '1'; {check}"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.xfail(jax.__version__ == "0.10.2", reason="wrong on some processors", strict=False)
def test_other_versions_need_no_option(x64):
    np.testing.assert_allclose(jax.jit(squares)(ROWS, MATRIX), RIGHT)
