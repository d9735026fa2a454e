"""How large a file may be in each dimension. Past a limit, it is refused before the work."""

from volmon.consumers.errors import InputError

LONGEST_LINE = 1 << 20  # characters, and also of a record in a JSON document
MOST_COLUMNS = 20_000
MOST_SYMBOLS = 100_000
MOST_MEMBERS = 10_000  # files in an archive
DEEPEST_ARCHIVE = 3
DEEPEST_JSON = 64
# Prices pack to a twentieth or so. What packs far better is padding, which can take hours to read.
LARGEST_PACKING = 200
ALWAYS_UNPACKED_BYTES = 16 << 20


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"it has over {MOST_COLUMNS:,} columns. Save it with a row for each tick")


def check_packing(unpacked_bytes: float, packed_bytes: float) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, LARGEST_PACKING * packed_bytes):
        raise InputError(
            f"it unpacks to over {LARGEST_PACKING} times its size, which prices never do."
            " If it does hold prices, save it as plain CSV"
        )
