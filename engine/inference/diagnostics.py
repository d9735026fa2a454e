"""How far to trust a Markov chain: effective sample size and split R-hat.

Autocorrelations are summed by Geyer's (1992) initial monotone sequence. R-hat compares the pieces
of one chain (Gelman et al. 2013, section 11.4).
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats

_PIECES = 4
LEAST_ESS = 25.0
_MOST_RHAT = 1.1


class Verdict(NamedTuple):
    parameters: dict[str, tuple[float, float, float]]  # mean, sd and effective sample size
    min_ess: float
    max_rhat: float
    problem: str | None  # why the draws should not be trusted


def judge(chains: Mapping[str, Floats], judged: Iterable[str] | None = None) -> Verdict:
    """Summarise all the chains, and check those named in `judged`, which by default is all."""
    sizes = {name: effective_size(chain) for name, chain in chains.items()}
    parameters = {
        name: (float(chain.mean()), float(chain.std()), sizes[name])
        for name, chain in chains.items()
    }
    names = list(judged or chains)
    min_ess = min(sizes[name] for name in names)
    max_rhat = max(split_rhat(chains[name]) for name in names)
    problem = None
    if min_ess < LEAST_ESS:
        problem = f"The chain mixed badly: {min_ess:.0f} effective draws, under {LEAST_ESS:.0f}."
    elif max_rhat > _MOST_RHAT:
        problem = f"The chain has not settled: split R-hat is {max_rhat:.2f}, over {_MOST_RHAT}."
    return Verdict(parameters, min_ess, max_rhat, problem)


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
