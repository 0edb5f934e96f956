"""JAX's persistent compilation cache, in the user's own cache folder."""

import contextlib
import os
import warnings
import zlib
from pathlib import Path

import jax
import platformdirs


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes skip compiling. Returns the folder.

    This sets JAX's global cache, so the library does it only when asked; the command line always
    asks. The folder defaults to `JAXGROWTH_CACHE` (`off` for none), then to one that JAX was
    already given, then to the user's cache folder. An unwritable folder means no cache.
    """
    chosen = folder or os.environ.get("JAXGROWTH_CACHE")
    if chosen == "off":
        return None
    # An entry that cannot be read or written costs only the time to compile it again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    if not chosen and (existing := cache_folder()):
        return existing
    path = Path(chosen) if chosen else platformdirs.user_cache_path("jaxgrowth")
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds executable code
    except OSError:
        return None
    if not os.access(path, os.W_OK | os.X_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return path


def cache_folder() -> Path | None:
    """The folder in use, if there is one."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    return Path(folder) if folder and jax.config.values["jax_enable_compilation_cache"] else None


def remove_damaged(program: str, since: float) -> None:
    """Remove JAX's damaged entries for a program of this name, which it has just had to compile.

    JAX never replaces an entry, so if none has been written `since` then, one was in the way.
    """
    folder = cache_folder()
    entries = list(folder.glob(f"jit_{program}-*-cache")) if folder else []
    with contextlib.suppress(OSError):
        if any(entry.stat().st_mtime >= since for entry in entries):
            return
        for entry in entries:
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()
