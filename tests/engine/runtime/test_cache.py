import os
import subprocess
import sys

PROGRAM = "import jaxgrowth, jax; print(jaxgrowth.use_cache(), jax.numpy.ones(2).sum())"


def run(cache):
    environment = {**os.environ, "JAXGROWTH_CACHE": str(cache)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    return done.stdout.decode().strip()


def test_the_cache_folder_is_private(tmp_path):
    assert run(tmp_path / "cache") == f"{tmp_path / 'cache'} 2.0"
    assert (tmp_path / "cache").stat().st_mode & 0o077 == 0


def test_an_unusable_folder_means_no_cache(tmp_path):
    (tmp_path / "file").write_text("")
    assert run(tmp_path / "file" / "cache") == "None 2.0"
