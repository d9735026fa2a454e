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


def read_hex_flags(text: str) -> int:
    flags = int(text, 16) if re.fullmatch(r"[0-9a-fA-F]+", text) else 0
    return to_bits("".join(code for bit, code in _FLAGS.items() if flags >> bit & 1))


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
