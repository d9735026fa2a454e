"""The model's equations, and its parameters for one length of interval and one symbol.

A step t is an interval, a night or a lunch break. Each of the three has a law of the same form.

    x_t       = phi * x_(t-1)+ + eta_t            eta_t ~ N(0, diag(shocks))
    h_t       = Z' x_t + w_t - log E exp(w_t)     w_t ~ a mixture of four normals: the burst
    y_t       = h_t + u_t                         u_t ~ a centred log chi-square of known variance
    x_t+      = x_t + d_b w_t + B' z_t + drift    d_b: the share of a burst of kind b that lasts

- exp(h_t) is the step's variance, freed of the time of day. y_t is the log of a realized measure,
  or of the squared return where there is none.
- x_t holds four time scales (Molina, Han and Fouque 2003) and a level that barely moves. Z adds
  up all five for an interval. A gap sees only the two slow scales and the level.
- A burst is ordinary, wide, a jump or an outlier. The first two pass. A jump in volatility carries
  on into all the time scales (Eraker, Johannes and Polson 2003), and `drift` takes out its mean.
  An outlier carries on into the fast scales alone, so a bad price is forgotten within hours.
- z_t holds the standardized return, which gives leverage, and three signs of a trend.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale.vectors import STATES
from volmon.engine.numerics.arrays import Floats, StructArray, StructRow
from volmon.engine.numerics.jit import inline_kernel
from volmon.engine.numerics.primitives import copy_row

# Each name, and whether its model takes a realized measure.
MULTISCALE_MODELS = {"realized-sv-multiscale": True, "sv-multiscale": False}

SCALES = STATES - 1
FAST_SCALES = 2
SLOWEST = SCALES - 1
LEVEL = STATES - 1

# The kinds of step. They are those of `calibration.seasonal.Gap`.
INTERVAL = 0
NIGHT = 1
LUNCH = 2
STEP_KINDS = 3

# The kinds of burst.
ORDINARY = 0
WIDE = 1
JUMP = 2
OUTLIER = 3
BURSTS = 4

# The inputs z_t. `observation.prepare` defines them.
LEVERAGE = 0
TREND_WITHIN = 1
SHORT_TREND = 2
LONG_TREND = 3
INPUTS = 4

LAW = np.dtype(
    [
        ("phi", "f8", (STATES,)),
        ("shocks", "f8", (STATES,)),
        ("loading", "f8", (STATES,)),  # Z
        ("effects", "f8", (INPUTS, STATES)),  # B
        ("drift", "f8", (STATES,)),
        ("chances", "f8", (BURSTS,)),
        ("means", "f8", (BURSTS,)),
        ("variances", "f8", (BURSTS,)),
        ("lasting", "f8", (BURSTS, STATES)),  # d
        ("log_mean", "f8"),  # log E exp(w), without the outliers
    ]
)

# What a refit learns of a symbol: factors on the pooled parameters, which are 1 for a typical one.
DRAW = np.dtype(
    [
        ("sigma", "f4", (SCALES,)),  # on the sd of each time scale's shocks
        ("burst", "f4"),  # on the size of ordinary and wide bursts
        ("jump", "f4"),  # on the size of jumps
        ("leverage", "f4"),
        ("trend", "f4"),
        ("ratio", "f4"),  # the variance of a return over its measure
    ]
)
DRAW_NAMES = (
    *(f"sigma{k + 1}_factor" for k in range(SCALES)),
    *(f"{name}_factor" for name in ("burst", "jump", "leverage", "trend")),
    "ratio",
)
# The sampler's coordinates are the logs of the first six factors, then the next two less one.
LOG_COORDINATES = 6
COORDINATES = 8
DRAWS = 64  # that a refit gives

# Outliers are too rare to estimate. These are the chances of one, and its mean and variance.
_OUTLIER_CHANCES = (2e-4, 2e-3)  # in an interval, and in a gap
_OUTLIER_MEAN = 2.0
_OUTLIER_VARIANCE = 16.0
_LEVEL_SHOCKS = 2e-7  # the variance that the level gains in five minutes
_LEAST_SHOCKS = 1e-9

ByScale = tuple[float, float, float, float]


class Burst(NamedTuple):
    chance: float
    mean: float
    sd: float


class Pooled(NamedTuple):
    """The parameters of a typical market, for intervals of five minutes. Scales go fast to slow."""

    half_lives: ByScale  # in intervals
    sds: ByScale  # the stationary sds that the shocks alone would give
    effects: tuple[ByScale, ByScale, ByScale, ByScale]  # B, with a row for each input
    ordinary_sd: float
    wide: Burst
    jump: Burst
    lasting: ByScale  # the shares of a jump
    night_length: float  # the intervals over which the states would decay as much
    night_shocks: ByScale  # as a share of those of so many intervals
    gap_leverage: ByScale
    gap_sd: float
    gap_jump: Burst
    gap_lasting: ByScale
    spreads: tuple[float, ...]  # the sd over markets and months of each of the COORDINATES


def laws_for(pooled: Pooled, length: float) -> StructArray:
    """The laws (STEP_KINDS,) for intervals that are `length` times five minutes long.

    A time scale keeps its half-life in clock time. Its stationary variance is that of its average
    over an interval, so a scale much shorter than the interval fades out.
    """
    rates = math.log(2) / np.array(pooled.half_lives)
    sizes = np.sqrt(_variance_of_average(rates * length) / _variance_of_average(rates))
    variances = (np.array(pooled.sds) * sizes) ** 2
    # A factor on whatever drives a scale at every step, which keeps the variance that it causes.
    drive = sizes * np.sqrt(np.expm1(-2 * rates * length) / np.expm1(-2 * rates))

    laws = np.zeros(STEP_KINDS, LAW)
    laws["phi"] = 1.0
    laws["loading"] = 1.0
    interval = laws[INTERVAL]
    _set_decay(interval, rates * length, variances, length)
    interval["effects"][:, :SCALES] = np.array(pooled.effects) * drive
    _set_bursts(interval, pooled.ordinary_sd, pooled.wide, pooled.jump, _OUTLIER_CHANCES[0])
    interval["lasting"][JUMP, :SCALES] = np.array(pooled.lasting) * drive
    interval["lasting"][OUTLIER, :FAST_SCALES] = interval["lasting"][JUMP, :FAST_SCALES]

    night_variances = variances * pooled.night_shocks
    _set_decay(laws[NIGHT], rates * pooled.night_length, night_variances, pooled.night_length)
    for gap in laws[NIGHT:]:
        gap["loading"][:FAST_SCALES] = 0.0
        gap["effects"][LEVERAGE, :SCALES] = np.array(pooled.gap_leverage) * sizes
        no_wide = Burst(0.0, 0.0, pooled.gap_sd)
        _set_bursts(gap, pooled.gap_sd, no_wide, pooled.gap_jump, _OUTLIER_CHANCES[1])
        gap["lasting"][JUMP, :SCALES] = np.array(pooled.gap_lasting) * sizes
    laws["shocks"] = np.maximum(laws["shocks"], _LEAST_SHOCKS)
    for law in laws:
        law["drift"] = -law["lasting"][JUMP] * law["chances"][JUMP] * law["means"][JUMP]
        sizes = np.exp(law["means"] + law["variances"] / 2)
        law["log_mean"] = math.log(law["chances"][:OUTLIER] @ sizes[:OUTLIER])
    return laws


def _variance_of_average(decay: Floats) -> Floats:
    """The variance of a unit Ornstein-Uhlenbeck process's average, over a span of this decay."""
    return 2 * (decay + np.expm1(-decay)) / decay**2


def _set_decay(law: StructRow, decay: Floats, variances: Floats, length: float) -> None:
    law["phi"][:SCALES] = np.exp(-decay)
    law["shocks"][:SCALES] = -variances * np.expm1(-2 * decay)
    law["shocks"][LEVEL] = _LEVEL_SHOCKS * length


def _set_bursts(law: StructRow, sd: float, wide: Burst, jump: Burst, outliers: float) -> None:
    law["chances"] = 1 - wide.chance - jump.chance - outliers, wide.chance, jump.chance, outliers
    law["means"] = 0.0, wide.mean, jump.mean, _OUTLIER_MEAN
    law["variances"] = sd**2, wide.sd**2, jump.sd**2, _OUTLIER_VARIANCE


def to_draws(coordinates: Floats, ratios: Floats) -> StructArray:
    """D draws from the sampler's coordinates (D, COORDINATES) and the ratios (D,)."""
    logs, excesses = np.split(coordinates, [LOG_COORDINATES], axis=1)
    factors = np.column_stack([np.exp(logs), 1 + excesses, ratios])
    draws: StructArray = np.ascontiguousarray(factors, np.float32).view(DRAW)[:, 0]
    return draws


def as_table(draws: StructArray) -> Floats:
    """The draws as (D, len(DRAW_NAMES)) numbers."""
    return np.ascontiguousarray(draws).view(np.float32).reshape(len(draws), -1).astype(np.float64)


def central_draw(draws: StructArray) -> StructArray:
    """One draw (1,) that stands for all. Its variances are their averages."""
    table = as_table(draws)
    centre = table.mean(axis=0)
    centre[:LOG_COORDINATES] = np.sqrt((table[:, :LOG_COORDINATES] ** 2).mean(axis=0))
    draw: StructArray = centre.astype(np.float32).view(DRAW)
    return draw


@inline_kernel
def adapt(laws: StructArray, kind: int, draw: StructRow, out: StructArray, place: int) -> None:
    """Set `out[place]` to the pooled law of one kind of step, with a draw's factors."""
    law = out[place]
    copy_row(laws[kind], law)
    for k in range(SCALES):
        law.shocks[k] *= draw.sigma[k] * draw.sigma[k]
        law.effects[LEVERAGE, k] *= draw.leverage
        for i in range(TREND_WITHIN, INPUTS):
            law.effects[i, k] *= draw.trend
    if kind != INTERVAL:
        return  # A window holds too few gaps to learn their bursts from.
    mean = 0.0
    for b in range(OUTLIER):
        size = draw.jump if b == JUMP else draw.burst
        law.means[b] *= size
        law.variances[b] *= size * size
        mean += law.chances[b] * math.exp(law.means[b] + 0.5 * law.variances[b])
    law.log_mean = math.log(mean)
    for k in range(SCALES):
        law.drift[k] *= draw.jump
