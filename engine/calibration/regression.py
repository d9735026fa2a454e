"""A factor on a forecast's volatility, exp(w'x), with w learned by an extended Kalman filter.

It makes up for what a filter with few time scales leaves out, and for what a portfolio's holdings
don't say of their sum. Realized volatility over its forecast is the response. It is far less noisy
than a return, so a few thousand intervals teach some thirty weights. It is divided by its running
mean, which takes out the bias of the measure, and leaves the average level to `tails`.
"""

import math

import numpy as np

from volmon.engine.calibration import pending, signals
from volmon.engine.calibration.calibrator import HOURS_A_WEEK, Ahead, ScaleCorrection, Uncorrected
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


class RegressionCorrection(ScaleCorrection):
    trusts_model = False

    def __init__(self, horizons: int, slots: int) -> None:
        self.memory = np.zeros(1, SIGNAL_MEMORY)
        self.by_slot = np.zeros((1, slots), ERRORS)
        self.by_hour = np.zeros((1, HOURS_A_WEEK), ERRORS)
        self.regressions = np.zeros((1, horizons), REGRESSION)
        self.regressions["covariance"] = _PRIOR_SD**2 * np.eye(SIZE)[np.triu_indices(SIZE)]
        self.regressions["mean"] = 1.0
        self.regressions["noise"] = 0.3
        self.last = np.zeros(1, LAST_TIME)  # of the interval that was last forecast
        self.kept = np.zeros((1, horizons, FOLLOWED, SIZE))  # the pending forecasts' signals
        self._found = np.zeros((0, horizons, SIZE))  # the last forecasts' signals
        self._declare("memory", "by_slot", "by_hour", "regressions", "last", "kept")

    def factors(self, rows: Ints, probed: StructArray, raw: Uncorrected, ahead: Ahead) -> Floats:
        self._found = np.zeros((len(rows), *self._found.shape[1:]))
        found = self._found.view(SIGNALS)[..., 0], self._found
        factors = np.empty(raw.scales.shape)
        _factors(self._state(), rows, probed, raw.scales, ahead[:], found, factors)
        return factors

    def keep(self, rows: Ints, places: Ints) -> None:
        series, spans = np.nonzero(places >= 0)
        self.kept[rows[series], spans, places[series, spans]] = self._found[series, spans]

    def learn(
        self, rows: Ints, waiting: StructArray, gap_probed: StructArray, seen: StructArray
    ) -> None:
        _learn_all(self._state(), self.kept, waiting, gap_probed, rows, seen)

    def rescale(self, row: int, ratio: float) -> None:
        self.memory["realized"][row] *= ratio
        self.memory["usual"][row] += math.log(ratio)

    def _state(self) -> _State:
        return self.memory, self.by_slot, self.by_hour, self.regressions, self.last


@kernel
def _factors(
    state: _State,
    rows: Ints,
    probed: StructArray,
    scales: Floats,
    ahead: tuple[int, int, int],
    found: tuple[StructArray, Floats],
    factors: Floats,
) -> None:
    """Fill in `factors` (n, R), and in `found` each horizon's signals, by name and as a vector."""
    memories, by_slot, by_hour, regressions, last = state
    slot, hour, minute = ahead
    named, vectors = found
    for i, row in enumerate(rows):
        memory = memories[row]
        opens = scales[i, -1] > 0
        last[row].time_of_day = math.sqrt(scales[i, 0])
        last[row].slot = slot
        last[row].hour = hour
        level = pending.spread(probed[i, 0]) / last[row].time_of_day
        for span in range(regressions.shape[1]):
            signals.fill_from_past(named[i, span], memory, level, opens)
            if span:
                named[i, span].opens = 2 * scales[i, span]
            else:
                errors = by_slot[row, slot], by_hour[row, hour]
                signals.fill_for_interval(named[i, span], opens, minute, *errors)
            factor = math.exp(_log_factor(regressions[row, span], vectors[i, span]))
            pull = _PULL * min(span, 2) * signals.calm(memory, level * factor)
            factors[i, span] = factor * math.exp(pull)
        # One gap a day is too few to learn from, so it takes half of the longest horizon's factor.
        factors[i, -1] = math.sqrt(factors[i, -2])


@kernel
def _learn_all(
    state: _State,
    kept: Floats,
    waiting: StructArray,
    gap_probed: StructArray,
    rows: Ints,
    seen: StructArray,
) -> None:
    for i, row in enumerate(rows):
        _learn(state, row, kept[row], waiting[row], gap_probed[row], seen[i].gap_return)


@kernel
def _learn(
    state: _State,
    row: int,
    kept: Floats,
    waiting: StructArray,
    gap_probed: StructArray,
    gap_return: float,
) -> None:
    memory, by_slot, by_hour, regressions, last = state
    if not math.isnan(gap_return) and gap_probed[0].low > 0:
        signals.remember_gap(memory[row], gap_return / pending.spread(gap_probed))
    for span in range(len(waiting)):
        regression = regressions[row, span]
        for place in range(FOLLOWED):
            forecast = waiting[span, place]
            if not forecast.settled:
                continue
            realized = math.sqrt(forecast.variance)
            expected = pending.spread(forecast.probed)
            if span == 0:
                time = last[row]
                signals.remember(
                    memory[row], forecast.log_return, realized, expected, time.time_of_day
                )
                error = realized / expected / regression.mean - 1
                signals.remember_error(by_slot[row, int(time.slot) % by_slot.shape[1]], error)
                signals.remember_error(by_hour[row, int(time.hour) % HOURS_A_WEEK], error)
            _regress(regression, kept[span, place], realized / expected, forecast, span > 0)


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
