"""Ticks as columns: what every consumer yields and the monitor takes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Refusal(NamedTuple):
    """A piece of input that could not be decoded into a tick."""

    reason: str
    source: str
    payload: str


@dataclass(frozen=True, slots=True)
class TickBatch:
    """n ticks in order of arrival, and the input refused while decoding them.

    Decoders check form only. Whether a price or a time is believable is the monitor's business.
    """

    source: str
    symbols: tuple[str, ...]
    codes: NDArray[np.int32]  # (n,) indices into `symbols`
    ts_ns: NDArray[np.int64]  # (n,) nanoseconds since the epoch, UTC
    price: NDArray[np.float64]  # (n,) the trade price, or a quote's midpoint
    size: NDArray[np.float64] | None = None  # (n,) NaN where not given
    bid: NDArray[np.float64] | None = None  # (n,) NaN for a trade
    ask: NDArray[np.float64] | None = None  # (n,) NaN for a trade
    ids: NDArray[np.int64] | None = None  # (n,) a stable hash of the trade id, 0 where not given
    refusals: tuple[Refusal, ...] = ()

    def __len__(self) -> int:
        return len(self.ts_ns)
