"""Refusing a study that could not finish, before any of it is begun."""

import shutil
from pathlib import Path

from jaxgrowth.errors import InputError

MOST_FITS = 10**9
_BYTES_A_FIT = 200
_FITS_A_SECOND = 10_000
_MEMORY_PER_DATA_BYTE = 20


def check_fits(fits: int, folder: Path | None = None) -> None:
    """Refuse more fits than the limit, or than the disk under `folder` has room for."""
    if fits > MOST_FITS:
        fits = min(fits, 10**100)
        raise InputError(
            f"{fits:.3g} fits would need about {size(fits * _BYTES_A_FIT)} of disk, and "
            f"{fits / _FITS_A_SECOND / 86400:,.0f} days even at {_FITS_A_SECOND:,} a second. "
            f"The limit is {MOST_FITS:,} fits: ask for fewer replicates or scenarios."
        )
    if folder and (free := shutil.disk_usage(folder).free) < fits * _BYTES_A_FIT:
        raise InputError(
            f"{fits:,} fits would need about {size(fits * _BYTES_A_FIT)}, and {folder} has "
            f"{size(free)} free. Make room, or ask for fewer replicates."
        )


def check_size(replicate_bytes: int) -> None:
    """Refuse a data set whose fit would not fit in the memory of the current device."""
    from jaxgrowth.engine.runtime import devices

    needed, device = replicate_bytes * _MEMORY_PER_DATA_BYTE, devices.current()
    if needed > (memory := devices.memory(device)):
        kind = "GPU" if devices.abreast() else "CPU"
        raise InputError(
            f"one data set takes {size(replicate_bytes)}, and its fit about {size(needed)}. "
            f"The {kind} has {size(memory)} to use: simulate smaller data sets."
        )


def at_once(replicate_bytes: int) -> int:
    """How many fits of this size the machine's memory holds."""
    from jaxgrowth.engine.runtime import devices

    return max(devices.host_memory() // (replicate_bytes * _MEMORY_PER_DATA_BYTE), 1)


def size(count: int) -> str:
    """Bytes, in words."""
    return f"{count / 2**30:,.1f} GB" if count >= 2**30 else f"{count / 2**20:,.1f} MB"
