"""How large a study may be. Each limit is far above real use, and is listed in docs/planning/study-format.md."""

from ..errors import InputError
from ..runtime.memory import require_memory

MEGABYTE = 10**6

MAX_ROWS = {
    "sites": 200_000,
    "zones": 200_000,
    "demand": 2_000_000,
    "rankings": 2_000_000,
    "orders": 5_000_000,
    "volumes": 10_000,
    "depots": 10_000,
    "site_costs": 20_000_000,
    "distances": 20_000_000,
}
# Before `keep` drops some, or orders are added up.
MAX_RAW_ROWS = 20_000_000
MAX_CELLS = 100_000_000
MAX_LEVELS = 100
MAX_CATEGORIES = 100
MAX_VARIANTS = 20  # years, or futures
MAX_KEY_PARTS = 20
MAX_BYTES = {
    "a text table": 1000 * MEGABYTE,
    "an unpacked workbook": 500 * MEGABYTE,
    "a JSON file": 250 * MEGABYTE,
    "an OpenStreetMap extract": 300 * MEGABYTE,
    "any other file": 1000 * MEGABYTE,
    "a TOML file": 10 * MEGABYTE,
}
# Beyond this a float no longer holds a cent, and solvers soon take it for infinity.
MAX_NUMBER = 1e15


def check_bytes(source: str, size: int, kind: str) -> None:
    if size > MAX_BYTES[kind]:
        raise InputError(
            f"{source}: {size / MEGABYTE:,.0f} MB is over the limit of {MAX_BYTES[kind] / MEGABYTE:,.0f} MB for {kind}"
        )


def check_rows(source: str, rows: int, table: str, *, raw: bool = False) -> None:
    if rows > (most := MAX_RAW_ROWS if raw else MAX_ROWS[table]):
        cure = "" if raw else f"; keep under [files.{table}] leaves some out"
        raise InputError(f"{source}: more than {most:,} rows, the limit for the {table} table{cure}")


def check_cells(source: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{source}: more than {MAX_CELLS:,} cells, the limit for a table")


def check_memory(source: str, needed: float) -> None:
    if needed > 20 * MEGABYTE:
        require_memory(needed, f"{source}: reading it", "Drop unused columns, and pairs that are far apart.")
