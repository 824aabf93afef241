"""How large a data file may be."""

from gateway.system.errors import InputError

MAX_BYTES = 128 * 2**20
MAX_CELLS = 10_000_000
MAX_COLUMNS = 5000


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns")
