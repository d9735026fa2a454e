"""A seeded market that trades around the clock.

    d log p_t = sigma s_t g_t exp((x_1t + x_2t) / 2) dW_t + jumps

x_1 and x_2 are Ornstein-Uhlenbeck processes, one fast and one slow, centred so that exp(x) has mean
1. s_t is the time-of-day scale, with mean square 1. g_t is 1 until a stress episode raises it, and
then decays. Volatility is constant within ten-second cells. Trades arrive as a Poisson process,
at the efficient price plus independent noise, rounded to a price grid.

Paths are drawn in blocks, each from a generator seeded by (seed, symbol, block).
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.batch import TickBatch, empty_batch

_CELL_S = 10
_CELLS = 60
_BLOCK_S = _CELL_S * _CELLS
_CELL_NS = _CELL_S * 10**9
_BLOCK_NS = _BLOCK_S * 10**9
_DAY_S = 86_400
_YEAR_S = 365 * _DAY_S
_EDGES_S: NDArray[np.float64] = np.linspace(0.0, _BLOCK_S, _CELLS + 1)
_PHI = 0.5 ** (_CELL_S / np.array([[2 * 3600], [10 * _DAY_S]]))  # half-lives of x_1 and x_2
_BUSIEST_S = 15 * 3600


class Shock(NamedTuple):
    """A forced stress episode, from the first ten-second boundary at or after `at_ns`."""

    symbol: str
    at_ns: int
    size: float  # the jump in log price
    volatility_factor: float = 4.0


@dataclass(frozen=True, slots=True)
class MarketOptions:
    ticks_per_second: float = 1.0
    volatility: tuple[float, float] = (0.15, 0.40)  # each symbol's annual level lies in this range
    log_variance_sd: tuple[float, float] = (0.4, 0.4)  # of the fast and the slow factor
    time_of_day: float = 0.5  # variance swings by this share of its mean, peaking at 15:00 UTC
    noise: float = 2e-5  # standard deviation in log price
    price_step: float = 0.001  # 0 for no grid; first prices lie between 50 and 500
    jumps_per_day: float = 0.5
    jump_sd: float = 0.003
    episodes_per_day: float = 0.1
    episode_factor: float = 3.0  # on volatility, at an episode's start
    episode_half_life_s: float = 1800.0
    shocks: tuple[Shock, ...] = ()

    def __post_init__(self) -> None:
        if not 0 <= self.time_of_day <= 1:
            raise ValueError(f"time_of_day must be from 0 to 1, not {self.time_of_day}")
        if not self.episode_half_life_s > 0:
            raise ValueError("episode_half_life_s must be positive")


class _State(NamedTuple):
    """The volatility process at the start of a block."""

    block: int
    factors: NDArray[np.float64]  # (2, 1)
    stress: float  # g - 1, from episodes that were not forced


class _Trades(NamedTuple):
    ts_ns: NDArray[np.int64]
    price: NDArray[np.float64]
    size: NDArray[np.float64]


class _Path:
    """One symbol's path, of which one block is held."""

    def __init__(self, symbol: str, start_ns: int, seed: int, options: MarketOptions) -> None:
        self._key = int.from_bytes(hashlib.sha256(f"{seed}/{symbol}".encode()).digest()[:16])
        self._start_ns = start_ns
        self._options = options
        self._shocks: list[Shock] = []
        self._sd = np.array(options.log_variance_sd).reshape(2, 1)
        random = self._random(0, 0)
        self._volatility = random.uniform(*options.volatility)
        self._log_price = math.log(random.uniform(50, 500))
        self._first = _State(0, self._sd * random.standard_normal((2, 1)), 0.0)
        self._state = self._first
        self._draw_block()

    def add_shock(self, shock: Shock) -> None:
        cells = max(0, -((self._start_ns - shock.at_ns) // _CELL_NS))
        self._shocks.append(shock._replace(at_ns=self._start_ns + cells * _CELL_NS))
        # The same random numbers are drawn again, so the path before the shock stays as it was.
        self._draw_block()

    def trades(self, after_ns: int, until_ns: int) -> list[_Trades]:
        pieces = []
        while True:
            rows = slice(*self._trades.ts_ns.searchsorted((after_ns, until_ns), side="right"))
            ts_ns, price, size = self._trades
            pieces.append(_Trades(ts_ns[rows], price[rows], size[rows]))
            if until_ns < self._block_start_ns(self._next_state):
                return pieces
            self._state = self._next_state
            self._log_price = self._next_log_price
            self._draw_block()

    def true_variance(self, start_ns: int, end_ns: int) -> float:
        state = self._state if start_ns >= self._block_start_ns(self._state) else self._first
        total = 0.0
        while (origin_ns := self._block_start_ns(state)) < end_ns:
            integrated, state = self._integrate_variance(state)
            span_s = [(start_ns - origin_ns) / 1e9, (end_ns - origin_ns) / 1e9]
            total += np.diff(np.interp(span_s, _EDGES_S, integrated)).item()
        return total

    def _random(self, stream: int, block: int) -> np.random.Generator:
        return np.random.default_rng([self._key, stream, block])

    def _block_start_ns(self, state: _State) -> int:
        return self._start_ns + state.block * _BLOCK_NS

    def _integrate_variance(self, state: _State) -> tuple[NDArray[np.float64], _State]:
        """The integrated variance at the edges of a block's cells, and the next block's state."""
        random = self._random(1, state.block)
        origin_ns = self._block_start_ns(state)
        decay = _PHI ** np.arange(1, _CELLS + 1)
        steps = self._sd * np.sqrt(1 - _PHI**2) * random.standard_normal((2, _CELLS))
        factors = decay * (state.factors + np.cumsum(steps / decay, axis=1))
        stress = self._draw_stress(state.stress, random)
        scale = 1 + stress[:-1] + self._forced_stress(origin_ns)
        clock_s = origin_ns / 1e9 % _DAY_S + _EDGES_S[:-1]
        season = 1 + self._options.time_of_day * np.cos(math.tau * (clock_s - _BUSIEST_S) / _DAY_S)
        level = np.exp((factors - self._sd**2 / 2).sum(axis=0))
        variance = self._volatility**2 * _CELL_S / _YEAR_S * season * level * scale**2
        following = _State(state.block + 1, factors[:, -1:].copy(), stress[-1])
        return np.append(0.0, np.cumsum(variance)), following

    def _fade(self, elapsed_s: NDArray[np.float64]) -> NDArray[np.float64]:
        half_lives = np.abs(elapsed_s) / self._options.episode_half_life_s
        return np.where(elapsed_s >= 0, np.exp2(-half_lives), 0.0)

    def _draw_stress(self, carried: float, random: np.random.Generator) -> NDArray[np.float64]:
        stress = carried * self._fade(_EDGES_S)
        for onset_s in _arrivals(self._options.episodes_per_day / _DAY_S, random):
            stress += (self._options.episode_factor - 1) * self._fade(_EDGES_S - onset_s)
        return stress

    def _forced_stress(self, origin_ns: int) -> NDArray[np.float64]:
        stress = np.zeros(_CELLS)
        for shock in self._shocks:
            elapsed_s = _EDGES_S[:-1] - (shock.at_ns - origin_ns) / 1e9
            stress += (shock.volatility_factor - 1) * self._fade(elapsed_s)
        return stress

    def _draw_block(self) -> None:
        options = self._options
        origin_ns = self._block_start_ns(self._state)
        integrated, self._next_state = self._integrate_variance(self._state)
        random = self._random(2, self._state.block)
        # The block's end follows the trades, to carry the efficient price into the next block.
        times_s = np.append(_arrivals(options.ticks_per_second, random), _BLOCK_S)
        variances = np.diff(np.interp(times_s, _EDGES_S, integrated), prepend=0.0)
        returns = np.sqrt(np.abs(variances)) * random.standard_normal(len(times_s))
        for at_s, size in self._draw_jumps(origin_ns, random):
            returns[times_s.searchsorted(at_s, side="right")] += size
        log_prices = self._log_price + np.cumsum(returns)
        self._next_log_price = log_prices[-1]
        count = len(times_s) - 1
        price = np.exp(log_prices[:-1] + options.noise * random.standard_normal(count))
        if options.price_step:
            price = np.maximum(np.rint(price / options.price_step), 1) / (1 / options.price_step)
        ts_ns = origin_ns + (np.floor(times_s[:-1] * 1e6).astype(np.int64) + 1) * 1000
        self._trades = _Trades(ts_ns, price, 100 * random.geometric(0.4, count).astype(np.float64))

    def _draw_jumps(self, origin_ns: int, random: np.random.Generator) -> list[tuple[float, float]]:
        """Seconds into the block and size of each jump, random or forced."""
        times_s = _arrivals(self._options.jumps_per_day / _DAY_S, random)
        return [(at_s, random.normal(0, self._options.jump_sd)) for at_s in times_s] + [
            ((shock.at_ns - origin_ns) / 1e9, shock.size)
            for shock in self._shocks
            if origin_ns <= shock.at_ns < origin_ns + _BLOCK_NS
        ]


def _arrivals(per_second: float, random: np.random.Generator) -> NDArray[np.float64]:
    return np.sort(random.uniform(0, _BLOCK_S, random.poisson(per_second * _BLOCK_S)))


_DEFAULTS = MarketOptions()


class Market:
    """Independent symbols, whose ticks do not depend on how the calls to `advance` are cut."""

    def __init__(
        self,
        symbols: Sequence[str],
        start_ns: int,
        seed: int = 0,
        options: MarketOptions = _DEFAULTS,
    ) -> None:
        self._paths = {symbol: _Path(symbol, start_ns, seed, options) for symbol in symbols}
        self._now_ns = start_ns
        for shock in options.shocks:
            self._path(shock.symbol).add_shock(shock)

    def advance(self, until_ns: int) -> TickBatch:
        """The ticks after the last call's and up to `until_ns`, in time order."""
        if until_ns <= self._now_ns or not self._paths:
            return empty_batch("simulator")
        pieces = [
            (np.full(len(trades.ts_ns), code, np.int32), *trades)
            for code, path in enumerate(self._paths.values())
            for trades in path.trades(self._now_ns, until_ns)
        ]
        self._now_ns = until_ns
        codes, ts_ns, price, size = (np.concatenate(column) for column in zip(*pieces, strict=True))
        batch = TickBatch("simulator", tuple(self._paths), codes, ts_ns, price, size)
        return batch.take(np.argsort(ts_ns, kind="stable"))

    def shock(self, symbol: str, size: float, volatility_factor: float = 4.0) -> None:
        """Within ten seconds, move the log price by `size` and start a stress episode."""
        self._path(symbol).add_shock(Shock(symbol, self._now_ns, size, volatility_factor))

    def true_variance(self, symbol: str, start_ns: int, end_ns: int) -> float:
        """The integrated variance of a span, without jumps and noise.

        No history is kept: a past span is drawn again from the market's start.
        """
        return self._path(symbol).true_variance(start_ns, end_ns)

    def _path(self, symbol: str) -> _Path:
        if symbol not in self._paths:
            raise ValueError(f"the market has no symbol {symbol!r}")
        return self._paths[symbol]


def invented_symbols(count: int) -> list[str]:
    """Names for a simulated market."""
    return [f"SIM{number:0{len(str(count))}d}" for number in range(1, count + 1)]
