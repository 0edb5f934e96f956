"""How large a table may be."""

from jaxgrowth.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise _too_large(name, f"{MAX_BYTES / 1e6:g} MB")


def check_shape(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise _too_large(name, f"{MAX_COLUMNS:,} columns")
    if rows * columns > MAX_CELLS:
        raise _too_large(name, f"{MAX_CELLS:,} cells")


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {limit}. Keep only the rows and columns you need."
    )
