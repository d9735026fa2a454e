"""How far to trust a Markov chain: effective sample size and split R-hat.

Autocorrelations are summed by Geyer's (1992) initial monotone sequence. R-hat compares the pieces
of one chain (Gelman et al. 2013, section 11.4).
"""

import math

import numpy as np

from volmon.engine.arrays import Floats

_PIECES = 4


def effective_size(chain: Floats) -> float:
    """The number of independent draws that estimate the mean as well; 0 for a stuck chain."""
    count = len(chain)
    if not _has_moved(chain):
        return 0.0
    power = np.abs(np.fft.rfft(chain - chain.mean(), 2 * count)) ** 2
    covariances = np.fft.irfft(power)[: count - count % 2]
    pairs = (covariances[::2] + covariances[1::2]) / covariances[0]
    monotone = np.minimum.accumulate(np.maximum(pairs, 0.0))
    # The floor keeps an alternating chain from claiming a boundless size.
    return count / max(2 * float(monotone.sum()) - 1, 1 / math.log10(count))


def split_rhat(chain: Floats) -> float:
    """Near 1 when the chain's four quarters agree; infinite for a stuck chain."""
    if not _has_moved(chain):
        return math.inf
    length = len(chain) // _PIECES
    pieces = chain[-length * _PIECES :].reshape(_PIECES, length)
    within = float(pieces.var(axis=1, ddof=1).mean())
    between = float(pieces.mean(axis=1).var(ddof=1))
    return math.sqrt((length - 1) / length + between / within) if within > 0 else math.inf


def _has_moved(chain: Floats) -> bool:
    return len(chain) >= 2 * _PIECES and bool(np.isfinite(chain).all() and np.ptp(chain) > 0)
