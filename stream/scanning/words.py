"""Eight bytes at a time, as one little-endian word."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from volmon.engine.numerics.jit import bare_kernel

_ZEROS = 0x3030303030303030
_SIXES = 0x0606060606060606
_HIGH_HALVES = ~0x0F0F0F0F0F0F0F0F


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, at = arguments
    data = context.make_array(signature.args[0])(context, builder, array).data
    pointer = builder.bitcast(builder.gep(data, [at]), ir.IntType(64).as_pointer())
    return builder.load(pointer, align=1)


def _type_load(_: Any, data: Any, at: Any) -> Any:
    return types.int64(data, types.int64), _load


def _read(data: Any, at: int) -> Any:
    return np.int64(int.from_bytes(data[at : at + 8], "little", signed=True))


# word_at(data, at), for contiguous bytes that reach to at + 8.
word_at: Any = _read if config.DISABLE_JIT else intrinsic(_type_load)


@bare_kernel
def eight_digits(word: int) -> int:
    """The number that a word spells, or -1 unless it is all digits. Neighbours join in pairs."""
    if word & _HIGH_HALVES != _ZEROS or (word + _SIXES) & _HIGH_HALVES != _ZEROS:
        return -1
    word -= _ZEROS
    word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFF
    return (10_000 * word + (word >> 32)) & 0xFFFFFFFF
