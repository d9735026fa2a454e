"""The sale conditions of US consolidated trades, one bit for each code."""

import re
import string
from functools import lru_cache

# "*" is no tape's code: it stands for a trade that was corrected or cancelled.
CODES = string.ascii_uppercase + string.digits + "*"
CORRECTED = 1 << CODES.index("*")

# Other feeds' words and numbers, such as "regular" or "37", must not be read as these codes.
_TAPE_FORM = re.compile(r"(?!\d\d+$)[A-Z0-9@* ]{1,5}")


# AlgoSeek's flags, as Lean's files have them in hexadecimal, and the tapes' code for each.
_FLAGS = {1: "C", 2: "N", 3: "R", 9: "4", 10: "T", 13: "T", 14: "Z", 20: "W", 22: "H", 24: "M"}
_FLAGS |= {25: "P", 26: "Q"}

# Polygon's ids of conditions, and the tapes' code for each. Where the two tapes give one letter
# different meanings, only the id with the irregular meaning has it.
_POLYGON_IDS = {1: "A", 2: "W", 3: "E", 5: "G", 7: "C", 8: "6", 9: "X", 10: "4", 11: "D", 12: "T"}
_POLYGON_IDS |= {13: "U", 14: "F", 15: "M", 16: "Q", 17: "O", 18: "5", 19: "6", 20: "N", 21: "H"}
_POLYGON_IDS |= {22: "P", 23: "K", 24: "K", 25: "O", 27: "1", 28: "5", 29: "R", 30: "L", 31: "2"}
_POLYGON_IDS |= {32: "Z", 33: "Z", 34: "S", 36: "Y", 37: "I", 38: "9", 52: "V", 53: "7"}


def read_hex_flags(text: str) -> int:
    flags = int(text, 16) if re.fullmatch(r"[0-9a-fA-F]+", text) else 0
    return to_bits("".join(code for bit, code in _FLAGS.items() if flags >> bit & 1))


def read_polygon_ids(text: str) -> int:
    """A list of Polygon's numbers, such as `12,37` or `[12, 37]`."""
    ids = map(int, re.findall(r"\d{1,4}", text))
    return to_bits("".join(_POLYGON_IDS.get(each, "") for each in ids))


def to_bits(codes: str) -> int:
    return sum(1 << bit for bit, code in enumerate(CODES) if code in codes)


@lru_cache(1024)
def read_condition(text: str | None) -> int:
    """0 for a regular trade, and for text that is not in the tapes' form."""
    return to_bits(text) if text and _TAPE_FORM.fullmatch(text) else 0


@lru_cache(1024)
def spell_condition(bits: int) -> str | None:
    codes = "".join(code for bit, code in enumerate(CODES) if bits >> bit & 1)
    return (f"@{codes}" if codes.isdigit() else codes) or None
