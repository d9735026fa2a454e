"""The four simulated markets of Liu (2017, 3.5.1), by Euler steps of a second.

    dp = 0.03 dt + sigma dW + jumps,    in percent, with time in days of 6.5 hours

    garch    d sigma^2 = 0.035 (0.636 - sigma^2) dt + 0.144 sigma^2 dB
    sv1f     sigma = exp(0.125 v),  dv = -0.1 v dt + dB,  corr(dW, dB) = -0.62
    sv1fj    sv1f with 0.014 jumps a day, each N(0, 0.5)
    sv2f     sigma = s-exp(-1.2 + 0.04 v_1 + 1.5 v_2),  dv_1 = -0.00137 v_1 dt + dB_1,
             dv_2 = -1.386 v_2 dt + (1 + 0.25 v_2) dB_2,  corr(dW, dB_j) = -0.3

Independent noise has a thousandth of a daily return's long-run variance (3.51). Dependent noise
adds a fading echo of the last 20 returns (3.52). The factors start from their stationary law,
where the thesis drops 500 days.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.batch import TickBatch

SECONDS = 23_400
NOISES = ("none", "independent", "dependent")
_DT = 1 / SECONDS
_DRIFT = 0.03
_NOISE_TO_SIGNAL = 0.001
_ECHO = np.append(0.0, 1 - np.arange(1, 21) / 20)
_SPLICE = math.log(1.5)
_Floats = NDArray[np.float64]


class Day(NamedTuple):
    """A session, in natural logs of the price, not percent."""

    log_prices: _Floats  # (SECONDS + 1,) as observed, from the open
    efficient: _Floats  # (SECONDS + 1,) without noise

    def quadratic_variation(self, start_s: int = 0, end_s: int = SECONDS) -> float:
        """The sum of squared efficient one-second returns (3.53), jumps included."""
        return float(np.sum(np.diff(self.efficient[start_s : end_s + 1]) ** 2))

    def ticks(self, symbol: str, open_ns: int) -> TickBatch:
        """One trade a second, the first at `open_ns`."""
        ts_ns = open_ns + 10**9 * np.arange(SECONDS + 1, dtype=np.int64)
        codes = np.zeros(SECONDS + 1, np.int32)
        return TickBatch("simulator", (symbol,), codes, ts_ns, np.exp(self.log_prices))


class _Factor(NamedTuple):
    """dx = reversion (level - x) dt + (shock + proportional_shock x) dB."""

    reversion: float
    level: float = 0.0
    shock: float = 1.0
    proportional_shock: float = 0.0
    correlation: float = 0.0  # of dB with the price's dW

    def stationary(self, random: np.random.Generator) -> float:
        if not self.proportional_shock:
            return random.normal(self.level, self.shock / math.sqrt(2 * self.reversion))
        # Shifted to where its shocks vanish, the factor is inverse gamma (Nelson 1990).
        shift = self.shock / self.proportional_shock
        shape = 2 * self.reversion / self.proportional_shock**2
        return shape * (self.level + shift) / random.gamma(shape + 1) - shift

    def path(self, start: float, shocks: _Floats) -> _Floats:
        """The Euler recursion is linear in x, so running sums and products solve it."""
        growth = np.cumprod(1 - self.reversion * _DT + self.proportional_shock * shocks)
        pushes = self.reversion * self.level * _DT + self.shock * shocks
        return np.append(start, growth * (start + np.cumsum(pushes / growth)))


class _Diffusion(NamedTuple):
    factors: tuple[_Factor, ...]
    volatility: Callable[..., _Floats]
    daily_variance: float  # in the long run
    jumps_per_day: float = 0.0


def _spliced_volatility(slow: _Floats, fast: _Floats) -> _Floats:
    x = -1.2 + 0.04 * slow + 1.5 * fast
    tail = 1.5 * np.sqrt(1 - _SPLICE + x**2 / _SPLICE)
    return np.where(x <= _SPLICE, np.exp(x), tail)


_JUMP_VARIANCE = 0.5
_SV1F = _Diffusion(
    (_Factor(0.1, correlation=-0.62),), lambda v: np.exp(0.125 * v), math.exp(0.125**2 / 0.1)
)
_DIFFUSIONS = {
    "garch": _Diffusion((_Factor(0.035, 0.636, 0.0, 0.144),), np.sqrt, 0.636),
    "sv1f": _SV1F,
    "sv1fj": _SV1F._replace(
        daily_variance=_SV1F.daily_variance + 0.014 * _JUMP_VARIANCE, jumps_per_day=0.014
    ),
    "sv2f": _Diffusion(
        (
            _Factor(0.00137, correlation=-0.3),
            _Factor(1.386, proportional_shock=0.25, correlation=-0.3),
        ),
        _spliced_volatility,
        1.11,  # integrated numerically over the factors' stationary laws
    ),
}
MARKETS = tuple(_DIFFUSIONS)


def simulate_days(market: str, noise: str = "none", seed: int = 0) -> Iterator[Day]:
    """Endless days from a price of 100. A seed's efficient prices are the same for every noise."""
    if market not in MARKETS or noise not in NOISES:
        raise ValueError(
            f"choose a market from {MARKETS} and noise from {NOISES}, not {market!r} and {noise!r}"
        )
    return _days(market, noise, seed)


def _days(market: str, noise: str, seed: int) -> Iterator[Day]:
    diffusion = _DIFFUSIONS[market]
    prices, errors = np.random.default_rng([seed, MARKETS.index(market)]).spawn(2)
    noise_sd = math.sqrt(_NOISE_TO_SIGNAL * diffusion.daily_variance) / 100
    close = math.log(100)
    recent = np.zeros(_ECHO.size)
    for returns in _efficient_returns(diffusion, prices):
        observed = close + np.append(0.0, np.cumsum(returns))
        efficient = observed
        if noise != "none":
            observed = observed + errors.normal(0, noise_sd, SECONDS + 1)
        if noise == "dependent":
            observed += np.convolve(np.append(recent, returns), _ECHO, "valid")
        close = efficient[-1]
        recent = returns[-_ECHO.size :]
        yield Day(observed, efficient)


def _efficient_returns(diffusion: _Diffusion, random: np.random.Generator) -> Iterator[_Floats]:
    factors = diffusion.factors
    correlations = [factor.correlation for factor in factors]
    loadings = np.array([*correlations, math.sqrt(1 - sum(rho**2 for rho in correlations))])
    starts = [factor.stationary(random) for factor in factors]
    while True:
        shocks = random.normal(0, math.sqrt(_DT), (loadings.size, SECONDS))
        paths = [factor.path(starts[j], shocks[j]) for j, factor in enumerate(factors)]
        starts = [path[-1] for path in paths]
        returns = _DRIFT * _DT + diffusion.volatility(*paths)[:-1] * (loadings @ shocks)
        for second in random.integers(SECONDS, size=random.poisson(diffusion.jumps_per_day)):
            returns[second] += random.normal(0, math.sqrt(_JUMP_VARIANCE))
        yield returns / 100
