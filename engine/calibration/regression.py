"""A factor on a forecast's volatility, exp(w'x), with w learned by an extended Kalman filter.

It makes up for what a filter with few time scales leaves out, and for what a portfolio's holdings
don't say of their sum. Realized volatility over its forecast is the response. It is far less noisy
than a return, so a few thousand intervals teach some thirty weights. It is divided by its running
mean, which takes out the bias of the measure, and leaves the average level to `tails`.
"""

import math

import numpy as np

from volmon.engine.calibration import pending, signals
from volmon.engine.calibration.calibrator import HOURS_A_WEEK, Ahead, Outcome
from volmon.engine.calibration.pending import FOLLOWED
from volmon.engine.calibration.signals import ERRORS, SIGNAL_MEMORY, SIGNALS, SIZE
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import fast_kernel, kernel

REGRESSION = np.dtype(
    [
        ("weights", "f8", (SIZE,)),
        ("covariance", "f8", (SIZE * (SIZE + 1) // 2,)),  # the upper triangle, row by row
        ("count", "f8"),
        ("mean", "f8"),  # of the response
        ("noise", "f8"),  # the variance of its errors
    ]
)
LAST_TIME = np.dtype([("time_of_day", "f8"), ("slot", "f8"), ("hour", "f8")])

_PRIOR_SD = 0.15
_DRIFT = 2e-8  # the variance that each weight gains in an interval
_LARGEST = 1.0
_LARGEST_ERROR = 2.0
_LONGEST_MEAN = 5000.0
# Calm spells end abruptly and wild ones fade. So the first longer horizon leans this much, in logs,
# towards the usual volatility, and later ones twice as much.
_PULL = 0.05

_State = tuple[StructArray, StructArray, StructArray, StructArray, StructArray]


class RegressionCorrection:
    trusts_model = False

    def __init__(self, horizons: int, slots: int) -> None:
        self.memory = np.zeros(1, SIGNAL_MEMORY)
        self.by_slot = np.zeros(slots, ERRORS)
        self.by_hour = np.zeros(HOURS_A_WEEK, ERRORS)
        self.regressions = np.zeros(horizons, REGRESSION)
        self.regressions["covariance"] = _PRIOR_SD**2 * np.eye(SIZE)[np.triu_indices(SIZE)]
        self.regressions["mean"] = 1.0
        self.regressions["noise"] = 0.3
        self.last = np.zeros(1, LAST_TIME)  # of the interval that was last forecast
        self.kept = np.zeros((horizons, FOLLOWED, SIZE))  # the signals of the pending forecasts
        self._found = np.zeros((horizons, SIZE))

    def factors(self, probed: StructArray, gap_shares: Floats, ahead: Ahead) -> Floats:
        self._found[:] = 0.0
        found = self._found.view(SIGNALS)[:, 0], self._found
        return _factors(self._state(), probed, gap_shares, ahead[:], found)

    def keep(self, places: Ints) -> None:
        for row, place in enumerate(places.tolist()):
            if place >= 0:
                self.kept[row, place] = self._found[row]

    def learn(self, waiting: StructArray, gap_probed: StructArray, outcome: Outcome) -> None:
        _learn(self._state(), self.kept, waiting, gap_probed, outcome.gap_return)

    def rescale(self, ratio: float) -> None:
        self.memory["realized"] *= ratio
        self.memory["usual"] += math.log(ratio)

    def _state(self) -> _State:
        return self.memory, self.by_slot, self.by_hour, self.regressions, self.last


@kernel
def _factors(
    state: _State,
    probed: StructArray,
    gap_shares: Floats,
    ahead: tuple[float, int, int, int, bool, float],
    found: tuple[StructArray, Floats],
) -> Floats:
    """`found` is each horizon's signals, by name and as a vector. They are filled in."""
    memory, by_slot, by_hour, regressions, last = state
    time_of_day, slot, hour, minute, opens, _ = ahead
    named, vectors = found
    last[0].time_of_day = time_of_day
    last[0].slot = slot
    last[0].hour = hour
    level = pending.spread(probed[0]) / time_of_day
    factors = np.empty(len(probed))
    for row in range(len(regressions)):
        signals.fill_from_past(named[row], memory[0], level, opens)
        if row:
            named[row].opens = 2 * gap_shares[row]
        else:
            signals.fill_for_interval(named[row], opens, minute, by_slot[slot], by_hour[hour])
        factor = math.exp(_log_factor(regressions[row], vectors[row]))
        factors[row] = factor * math.exp(
            _PULL * min(row, 2) * signals.calm(memory[0], level * factor)
        )
    # One gap a day is too few to learn from, so it takes half of the longest horizon's correction.
    factors[-1] = math.sqrt(factors[-2])
    return factors


@kernel
def _learn(
    state: _State, kept: Floats, waiting: StructArray, gap_probed: StructArray, gap_return: float
) -> None:
    memory, by_slot, by_hour, regressions, last = state
    if not math.isnan(gap_return) and gap_probed[0].low > 0:
        signals.remember_gap(memory[0], gap_return / pending.spread(gap_probed))
    for row in range(len(waiting)):
        for place in range(FOLLOWED):
            forecast = waiting[row, place]
            if not forecast.settled:
                continue
            realized = math.sqrt(forecast.variance)
            expected = pending.spread(forecast.probed)
            if row == 0:
                time = last[0]
                signals.remember(
                    memory[0], forecast.log_return, realized, expected, time.time_of_day
                )
                error = realized / expected / regressions[0].mean - 1
                signals.remember_error(by_slot[int(time.slot) % len(by_slot)], error)
                signals.remember_error(by_hour[int(time.hour) % len(by_hour)], error)
            _regress(regressions[row], kept[row, place], realized / expected, forecast, row > 0)


@fast_kernel
def _log_factor(regression: StructRow, found: Floats) -> float:
    total = 0.0
    for i in range(SIZE):
        total += regression.weights[i] * found[i]
    return min(max(total, -_LARGEST), _LARGEST)


@fast_kernel
def _regress(
    regression: StructRow, found: Floats, ratio: float, forecast: StructRow, is_sum: bool
) -> None:
    """One Kalman update. `ratio` is realized over forecast volatility."""
    overlap = pending.overlap(forecast)
    regression.count += 1 / overlap
    rate = 1 / (overlap * min(regression.count + 3, _LONGEST_MEAN))
    # A gap's single square would bias a sum's root, so sums are judged by their variance.
    power = 2.0 if is_sum else 1.0
    corrected = (ratio * math.exp(-_log_factor(regression, found))) ** power
    error = min((corrected / regression.mean - 1) / power, _LARGEST_ERROR * power)
    regression.mean += (min(ratio**power, 25 * regression.mean) - regression.mean) * rate
    regression.noise += (error * error - regression.noise) * min(rate, 0.05)

    covariance = regression.covariance
    gain = np.zeros(SIZE)
    diagonal = 0
    for i in range(SIZE):
        gain[i] += covariance[diagonal] * found[i]
        for j in range(i + 1, SIZE):
            gain[i] += covariance[diagonal + j - i] * found[j]
            gain[j] += covariance[diagonal + j - i] * found[i]
        diagonal += SIZE - i
    error_variance = overlap * max(regression.noise, 0.02) + (gain * found).sum()
    diagonal = 0
    for i in range(SIZE):
        regression.weights[i] += gain[i] * error / error_variance
        for j in range(i, SIZE):
            covariance[diagonal + j - i] -= gain[i] * gain[j] / error_variance
        if covariance[diagonal] < _PRIOR_SD**2:
            covariance[diagonal] += _DRIFT * pending.stride(forecast.length)
        diagonal += SIZE - i
