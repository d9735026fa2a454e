"""What the price did in a closed interval and the gap before it, and what a filter is shown.

A "scale" is a variance factor: the variance expected of some stretch of time, over that of an
average interval.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel, shared_with_python
from volmon.engine.numerics.table import SeriesTable
from volmon.stream.estimation.opening import cell_after_repeats, cell_after_stray_price
from volmon.stream.estimation.shifts import remove_level_shifts
from volmon.stream.estimation.variance_level import VarianceLevels, gap_factor
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.timing.schedule import Interval

SILENCE = np.dtype(
    [
        ("quiet", "i8"),  # intervals since the price last moved
        ("untraded", "i8"),  # intervals since the last trade
        # The scales of the intervals and gaps since the last price, whose return is yet to come.
        ("unseen", "f8"),
        ("unseen_gap", "f8"),
    ]
)
# NaN is unknown.
OUTCOME = np.dtype(
    [
        ("is_adjusted", "?"),  # The price before is restated, so an equal one is no repeat of it.
        ("ticks", "i8"),  # 0 while they only repeat the close
        ("is_stray", "?"),  # The symbol's very first price is left out.
        ("first_price", "f8"),
        ("previous_price", "f8"),
        ("time_of_day", "f8"),  # the scale of its slot
        ("scale", "f8"),
        # The gap, if the interval has the first price after one.
        ("gap_return", "f8"),
        ("gap_is_shift", "?"),
        ("gap_scale", "f8"),  # with any silence around it
        ("gap_is_alone", "?"),  # There was no such silence.
        ("gap_z", "f8"),  # in standard deviations of a usual gap
        # The interval itself.
        ("log_return", "f8"),  # without any shift of level
        ("shift", "f8"),
        ("unseen", "f8"),  # the scale of the silence before it, which its return also spans
        ("is_stale", "?"),
        # What is measured of it, and what a filter sees.
        ("first_cell", "i8"),
        ("continues", "?"),  # No gap or change of units comes before its prices.
        ("given_variance", "f8"),  # that came with the ticks, or 0
        ("seen_return", "f8"),
        ("spanned", "f8"),  # the scale of that return
    ],
    align=True,
)

_LONGEST_BRIDGE = 12  # intervals that one return may span and still inform the filter
_FLAT_UNTIL_STALE = 3  # intervals: one unchanged bar is common, and a run of them is a halt

_Place = tuple[int, float, int]  # an interval's slot, its share of a whole one, and its kind of gap
_Columns = tuple[StructArray, StructArray, Floats, Floats]


class OpenScales(NamedTuple):
    """What the first return of an interval that is still open will span."""

    interval: float
    unseen: float
    gap: float


class Silences(SeriesTable):
    """The time that has passed without a price. It reads, and does not own, the other tables."""

    def __init__(self, season: TimeOfDay, levels: VarianceLevels, follows_level: bool) -> None:
        """`follows_level` is as in `gap_factor`."""
        self._season = season
        self._levels = levels
        self._follows_level = follows_level
        self.silences = np.zeros(1, SILENCE)
        self._declare("silences")

    def find_outcomes(self, closed: ClosedIntervals, outcomes: StructArray) -> None:
        """Fill in `outcomes` (n,), and take what is not the market's out of the log prices."""
        interval = closed.interval
        place = interval.slot, interval.share, interval.gap
        found = closed.records, closed.log_prices, outcomes
        _find_outcomes(self._columns(), closed.rows, place, self._follows_level, *found)

    def open_scales(self, row: int, interval: Interval, skipped: int) -> OpenScales:
        place = interval.slot, interval.share, interval.gap
        scale, unseen, gap = _open_scales(self._columns(), row, place, self._follows_level)
        return OpenScales(float(scale), float(unseen) + skipped, float(gap))

    def spans_ahead(self, rows: Ints, interval: Interval) -> Floats:
        """The scale (n,) of a newly opened interval's return, or 0 if a gap is first."""
        spans = np.empty(len(rows))
        place = interval.slot, interval.share, interval.gap
        _fill_spans(self._columns(), rows, place, self._follows_level, spans)
        return spans

    def usual_gap_variance(self, row: int, scales: OpenScales) -> float:
        level = self._levels.levels[row]
        return _usual_gap_variance(level, self._follows_level, scales.gap, scales.unseen)

    def _columns(self) -> _Columns:
        season = self._season
        return self.silences, self._levels.levels, season.variances, season.gap_variances


@shared_with_python
def _open_scales(
    columns: _Columns, row: int, place: _Place, follows_level: bool
) -> tuple[float, float, float]:
    """The fields of `OpenScales`."""
    silences, levels, by_slot, by_gap = columns
    slot, share, gap = place
    own_gap = by_gap[row, gap] * gap_factor(levels[row], follows_level) if gap else 0.0
    return (
        by_slot[row, slot] * share,
        silences[row]["unseen"],
        silences[row]["unseen_gap"] + own_gap,
    )


@shared_with_python
def _usual_gap_variance(level: StructRow, follows_level: bool, gap: float, unseen: float) -> float:
    return float((gap / gap_factor(level, follows_level) + unseen) * level["usual"])


@shared_with_python
def gap_score(log_return: float, usual_variance: float) -> float:
    has_scale = usual_variance > 0 and abs(log_return) > 0
    return log_return / math.sqrt(usual_variance) if has_scale else 0.0


@kernel
def _fill_spans(
    columns: _Columns, rows: Ints, place: _Place, follows_level: bool, spans: Floats
) -> None:
    for i, row in enumerate(rows):
        scale, unseen, gap = _open_scales(columns, row, place, follows_level)
        spans[i] = 0.0 if gap else scale + unseen


@kernel
def _find_outcomes(
    columns: _Columns,
    rows: Ints,
    place: _Place,
    follows_level: bool,
    records: StructArray,
    log_prices: Floats,
    outcomes: StructArray,
) -> None:
    silences, levels, by_slot, _ = columns
    slot, _, gap = place
    for i, row in enumerate(rows):
        closed = records[i]
        out = outcomes[i]
        silence = silences[row]
        silence.unseen += closed.skipped
        out.time_of_day = by_slot[row, slot]
        out.scale, _, unseen_gap = _open_scales(columns, row, place, follows_level)
        if not math.isnan(closed.previous_price):
            silence.unseen_gap = unseen_gap
        _start_at_true_open(closed, log_prices[i], silence.unseen_gap > 0, gap > 0, out)
        before_first = _take_out_shifts(closed, log_prices[i], out)
        out.gap_return = math.nan
        if silence.unseen_gap and out.ticks:
            usual = _usual_gap_variance(levels[row], follows_level, unseen_gap, silence.unseen)
            _cross_gap(silence, before_first, usual, out)
        else:
            out.shift += before_first
        _find_return(closed, log_prices[i], silence, out)


@kernel
def _start_at_true_open(
    closed: StructRow, log_prices: Floats, awaits_open: bool, follows_gap: bool, out: StructRow
) -> None:
    """Leave out first prices that are not the market's."""
    out.ticks = closed.ticks
    out.first_price = closed.first_price
    out.previous_price = closed.previous_price
    cell = 0
    if closed.ticks and math.isnan(closed.previous_price):
        cell = cell_after_stray_price(log_prices)
        out.is_stray = cell > 0
    elif awaits_open and closed.first_price == closed.previous_price and not out.is_adjusted:
        cell = cell_after_repeats(log_prices, closed.previous_price)
    # The true open is awaited for one interval. After that the price is simply unchanged.
    if cell < 0 and follows_gap:
        out.ticks = 0
    if cell > 0:
        log_prices[:cell] = math.nan
        out.first_price = math.exp(log_prices[cell])


@kernel
def _take_out_shifts(closed: StructRow, log_prices: Floats, out: StructRow) -> float:
    """Returns the shift of level into the first price. `out.shift` gets those after it."""
    if not (closed.shifted and out.ticks):
        return 0.0
    before_first, out.shift = remove_level_shifts(log_prices, closed.previous_price)
    out.previous_price *= math.exp(before_first + out.shift)
    out.first_price *= math.exp(out.shift)
    return before_first


@kernel
def _cross_gap(
    silence: StructRow, before_first: float, usual_variance: float, out: StructRow
) -> None:
    out.gap_return = before_first or math.log(out.first_price / out.previous_price)
    out.gap_is_shift = before_first != 0.0
    out.gap_scale = silence.unseen_gap + silence.unseen
    out.gap_is_alone = silence.unseen == 0.0
    out.gap_z = gap_score(out.gap_return, usual_variance)
    silence.unseen = 0.0
    silence.unseen_gap = 0.0


@kernel
def _find_return(closed: StructRow, log_prices: Floats, silence: StructRow, out: StructRow) -> None:
    """It runs from the last price before, or after a gap from the interval's own first price."""
    start_price = out.previous_price if math.isnan(out.gap_return) else math.nan
    out.log_return = math.nan
    if out.ticks and not math.isnan(start_price):
        out.log_return = math.log(closed.last_price / start_price)
    elif out.ticks > 1 and _count_prices(log_prices) > 1:
        out.log_return = math.log(closed.last_price / out.first_price)
    out.unseen = silence.unseen
    # A return that spans a long silence says little of the variance now.
    is_bridged = out.unseen <= _LONGEST_BRIDGE * out.scale
    out.seen_return = out.log_return if is_bridged else math.nan
    out.spanned = out.scale + out.unseen * is_bridged
    if out.ticks and not is_bridged and out.first_price == out.previous_price:
        # The move that ends a long halt is not this interval's, even if quotes went on.
        out.first_cell = max(cell_after_repeats(log_prices, out.previous_price), 0)
    if out.ticks and is_bridged and not math.isnan(start_price):
        log_prices[0] = math.log(start_price)
    out.continues = not (math.isnan(start_price) or closed.shifted)
    out.given_variance = closed.variance
    silence.quiet = 0 if closed.moved else silence.quiet + 1
    silence.untraded = 0 if closed.trades else silence.untraded + 1
    out.is_stale = not out.ticks or silence.quiet >= _FLAT_UNTIL_STALE
    silence.unseen = silence.unseen + out.scale if out.is_stale else 0.0


@kernel
def _count_prices(log_prices: Floats) -> int:
    count = 0
    for log_price in log_prices:
        count += math.isfinite(log_price)
    return count


@shared_with_python
def measured_prices(log_prices: Floats, first_cell: int) -> Floats:
    """An interval's log prices from its outcome's `first_cell` on."""
    if not first_cell:
        return log_prices
    later = log_prices.copy()
    later[:first_cell] = math.nan
    return later
