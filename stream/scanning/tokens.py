"""JSON's numbers and plain strings, read from bytes.

Each function takes a position and returns the one after its token, or UNUSUAL if the token is
anything but the plainest. The bytes must end with PADDING, whose zeros no token contains.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.jit import bare_kernel, kernel
from volmon.stream.scanning.words import eight_digits, word_at

Bytes = NDArray[np.uint8]

UNUSUAL = -1
PADDING = bytes(8)  # so that a whole word can be read at any position
_MOST_DIGITS = 18  # of a decimal number, so that they fit a signed word
_POWERS = 10.0 ** np.arange(23)  # all that a double holds exactly
_LARGEST_EXACT = 2**53
_LARGEST_TENTH = (2**63 - 1) // 10
_SPLITTER = 2.0**27 + 1
_ZERO, _POINT, _QUOTE, _BACKSLASH, _SPACE, _TAB, _NEWLINE, _RETURN = b'0."\\ \t\n\r'
_PLUS, _MINUS, _SMALL_E, _LARGE_E = b"+-eE"


@bare_kernel
def byte_at(data: Bytes, at: int) -> Any:
    """An unsigned index spares numba the check for a negative one."""
    return np.int64(data[np.uint64(at)])


@bare_kernel
def skip_space(data: Bytes, at: int) -> int:
    byte = byte_at(data, at)
    while byte <= _SPACE and byte in (_SPACE, _NEWLINE, _TAB, _RETURN):
        at += 1
        byte = byte_at(data, at)
    return at


@bare_kernel
def skip_string(data: Bytes, at: int) -> int:
    """One of printable ASCII, without escapes."""
    if byte_at(data, at) != _QUOTE:
        return UNUSUAL
    at += 1
    while byte_at(data, at) != _QUOTE:
        if not _SPACE <= byte_at(data, at) < 0x7F or byte_at(data, at) == _BACKSLASH:
            return UNUSUAL
        at += 1
    return at + 1


@bare_kernel
def read_whole(data: Bytes, at: int) -> tuple[int, int]:
    """Digits that fit a signed word."""
    first = at
    value = 0
    for _ in range(2):  # Sixteen digits can't overflow.
        part = eight_digits(word_at(data, at))
        if part < 0:
            break
        value = 10**8 * value + part
        at += 8
    while _is_digit(data, at):
        if value >= _LARGEST_TENTH:
            return 0, UNUSUAL
        value = 10 * value + byte_at(data, at) - _ZERO
        at += 1
    is_padded = at > first + 1 and byte_at(data, first) == _ZERO
    return value, UNUSUAL if at == first or is_padded else at


@bare_kernel
def read_decimal(data: Bytes, at: int) -> tuple[float, int]:
    """A number without a sign, rounded correctly."""
    digits, at = read_whole(data, at)
    if at == UNUSUAL:
        return 0.0, UNUSUAL
    exponent = 0
    if byte_at(data, at) == _POINT:
        at += 1
        while _is_digit(data, at) and digits < 10 ** (_MOST_DIGITS - 1):
            digits = 10 * digits + byte_at(data, at) - _ZERO
            exponent -= 1
            at += 1
        if not exponent or _is_digit(data, at):
            return 0.0, UNUSUAL
    if byte_at(data, at) in (_SMALL_E, _LARGE_E):
        written, at = _read_exponent(data, at + 1)
        exponent += written
    if at == UNUSUAL or abs(exponent) >= len(_POWERS):
        return 0.0, UNUSUAL
    if digits <= _LARGEST_EXACT:  # Both factors are exact, so only the result is rounded.
        return digits / _POWERS[-exponent] if exponent < 0 else digits * _POWERS[exponent], at
    is_in_range = exponent <= 0 and digits < 10**_MOST_DIGITS
    value = _divide_exactly(digits, _POWERS[-exponent]) if is_in_range else 0.0
    return value, at if value else UNUSUAL


@bare_kernel
def _is_digit(data: Bytes, at: int) -> bool:
    return bool(_ZERO <= byte_at(data, at) <= _ZERO + 9)


@bare_kernel
def _read_exponent(data: Bytes, at: int) -> tuple[int, int]:
    sign = byte_at(data, at)
    at += sign in (_PLUS, _MINUS)
    first = at
    value = 0
    while _is_digit(data, at) and value < 100:
        value = 10 * value + byte_at(data, at) - _ZERO
        at += 1
    return -value if sign == _MINUS else value, UNUSUAL if at == first or value >= 100 else at


@kernel
def _divide_exactly(digits: int, power: float) -> float:
    """The nearest double, from twice its precision. 0 if that is too near a tie to tell."""
    high = float(digits)
    quotient = high / power
    product = quotient * power
    left, left_rest = _halves(quotient)
    right, right_rest = _halves(power)
    # Dekker's (1971) rounding error of a product.
    error = left * right - product + left * right_rest + left_rest * right + left_rest * right_rest
    correction = (high - product - error + (digits - int(high))) / power
    nearest = quotient + correction * (1 + 1e-9)
    return nearest if nearest == quotient + correction * (1 - 1e-9) else 0.0


@kernel
def _halves(value: float) -> tuple[float, float]:
    scaled = _SPLITTER * value
    upper = scaled - (scaled - value)
    return upper, value - upper
