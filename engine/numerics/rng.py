"""Random numbers for kernels, repeatable from a key.

A NumPy `Generator` costs microseconds to pass into a kernel. Ours is one 64-bit word: SplitMix64
(Steele, Lea and Flood 2014). Normals come from a ziggurat (Marsaglia and Tsang 2000), and gammas
from the same authors' squeeze method.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import inline_kernel, kernel

Rng = NDArray[np.uint64]

_LAYERS = 256
_TAIL_START = 3.6541528853610088
_LAYER_AREA = 0.00492867323399


def derive_key(*parts: int | str) -> int:
    """A 63-bit key that depends on all its parts, such as (seed, symbol, interval, purpose)."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def _ziggurat_edges() -> Floats:
    edges = np.zeros(_LAYERS + 1)
    edges[:2] = _LAYER_AREA / math.exp(-0.5 * _TAIL_START**2), _TAIL_START
    for i in range(1, _LAYERS - 1):
        height = _LAYER_AREA / edges[i] + math.exp(-0.5 * edges[i] ** 2)
        edges[i + 1] = math.sqrt(-2 * math.log(height))
    return edges


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@inline_kernel
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def new_rng(key: int) -> Rng:
    """A generator. Neighbouring keys give unrelated streams."""
    rng = np.empty(1, np.uint64)
    rng[0] = scramble(np.uint64(key))
    return rng


@inline_kernel
def random_bits(rng: Rng) -> np.uint64:
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    return scramble(rng[0])


@inline_kernel
def _to_unit(bits: np.uint64) -> float:
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inline_kernel
def uniform(rng: Rng) -> float:
    """Uniform on the open interval (0, 1)."""
    return _to_unit(random_bits(rng))


@inline_kernel
def normal(rng: Rng) -> float:
    while True:
        bits = random_bits(rng)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x: float = (2.0 * _to_unit(bits) - 1.0) * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                excess = -math.log(uniform(rng)) / _TAIL_START
                if -2.0 * math.log(uniform(rng)) > excess * excess:
                    return math.copysign(_TAIL_START + excess, x)
        height = _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x


@kernel
def gamma(rng: Rng, shape: float) -> float:
    """Gamma with unit scale; NaN unless the shape is positive and finite."""
    if not 0.0 < shape < math.inf:
        return math.nan
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(math.log(uniform(rng)) / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(rng)
        v = 1.0 + c * x
        if v <= 0.0:
            continue
        v = v * v * v
        u = uniform(rng)
        if u < 1.0 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
            return boost * d * v


@kernel
def beta(rng: Rng, a: float, b: float) -> float:
    x = gamma(rng, a)
    return x / (x + gamma(rng, b))
