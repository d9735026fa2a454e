"""The state that changes when an interval closes: scales, filter, window, refit and alerts."""

from datetime import date

import msgspec
import numpy as np

from volmon.engine.calibration.calibrator import Calibrator
from volmon.engine.filters.live import ParticleFilter
from volmon.engine.seasonal import TimeOfDay
from volmon.engine.sv.refit import starting_draws
from volmon.stream.alerts import Alerts, Episode
from volmon.stream.breaches import Breaches
from volmon.stream.estimator import Estimator
from volmon.stream.level import Level
from volmon.stream.outlook import Forecaster, Limits
from volmon.stream.state.fields import array, dump, load, plain
from volmon.stream.state.pages import DamagedStateError, Values
from volmon.stream.symbol import SymbolMonitor
from volmon.stream.tracker import Request, Tracker

_ESTIMATOR = ("quiet", "unseen", "unseen_gap")
LEVEL = ("now", "recent", "usual", "count")
_SEASON = ("prior", "variances", "today", "moments", "roughness", "gap_variances", "gap_weights")
_DAY = ("log_prices", "gap_total", "variance", "ticks", "history")
_BREACHES = ("depths", "judged")
_COUNTS = ("intervals", "informative", "next_refit")


def dump_model(symbol: SymbolMonitor) -> Values:
    estimator, day = symbol.estimator, symbol.estimator.day
    values = dump("estimator", estimator, _ESTIMATOR)
    values |= dump("day", day, _DAY) | {"day.date": day.date.toordinal() if day.date else 0}
    values["measurer.memory"] = estimator.measurer.memory
    values["rows.since_ns"] = estimator.rows.since_ns
    if estimator.season:
        values |= dump("season", estimator.season, _SEASON)
    values |= dump_judgement(
        estimator.forecaster, estimator.level, estimator.breaches, symbol.alerts
    )
    return values | _dump_tracker(estimator.tracker)


def dump_judgement(
    forecaster: Forecaster, level: Level, breaches: Breaches, alerts: Alerts
) -> Values:
    """What a symbol and a portfolio have in common."""
    values = dump("level", level, LEVEL) | dump("breaches", breaches, _BREACHES)
    values |= dump("calibrator", forecaster.calibrator, Calibrator.STATE)
    if forecaster.limits:
        values |= dump("limits", forecaster.limits, Limits._fields)
    return values | {"alerts": msgspec.json.encode(alerts.episodes)}


def _dump_tracker(tracker: Tracker) -> Values:
    values = dump("tracker", tracker, (*_COUNTS, "fit_id", "warm"))
    values |= dump("window", tracker.window, ("rows", "count"))
    if tracker.filter:
        values |= dump("filter", tracker.filter, ("level", "table", "states"))
    if tracker.request:
        values |= dump("request", tracker.request, Request._fields)
    return values


def load_alerts(alerts: Alerts, values: Values) -> None:
    try:
        stored = plain(values, "alerts", bytes)
        alerts.episodes = msgspec.json.decode(stored, type=dict[str, Episode])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"the alerts can't be decoded: {error}") from None


def load_scales(estimator: Estimator, values: Values, slot_count: int) -> None:
    """All that depends on the interval and the calendar alone."""
    load("estimator", estimator, _ESTIMATOR, values)
    load("level", estimator.level, LEVEL, values)
    load("day", estimator.day, _DAY, values)
    load("measurer", estimator.measurer, ("memory",), values)
    load("rows", estimator.rows, ("since_ns",), values)
    load("calibrator", estimator.forecaster.calibrator, Calibrator.STATE, values)
    if ordinal := plain(values, "day.date", int):
        estimator.day.date = date.fromordinal(ordinal)
    if "season.prior" in values:
        estimator.season = TimeOfDay(slot_count, np.arange(slot_count), opens_daily=False)
        load("season", estimator.season, _SEASON, values)


def load_limits(forecaster: Forecaster, breaches: Breaches, values: Values, levels: int) -> None:
    """All that depends on the confidence levels."""
    load("breaches", breaches, _BREACHES, values)
    if "limits.var" in values:
        var, gap_var = (array(values, f"limits.{name}", (2, levels)) for name in ("var", "gap_var"))
        scale, gap_scale = (plain(values, f"limits.{n}", float) for n in ("scale", "gap_scale"))
        forecaster.limits = Limits(var, scale, gap_var, gap_scale)


def load_window(tracker: Tracker, values: Values, same_measures: bool) -> None:
    """Rows of other measures still give their returns."""
    rows = array(values, "window.rows", (None, None), np.float32)
    count, width = plain(values, "window.count", int), tracker.window.rows.shape[1]
    if count < 0 or not rows.size or (same_measures and rows.shape[1] != width):
        raise DamagedStateError("the window is impossible")
    if not same_measures:
        rows = np.pad(rows[:, :1], [(0, 0), (0, width - 1)], constant_values=np.nan)
    tracker.window.refill(rows, count)
    load("tracker", tracker, _COUNTS, values)


def load_fit(tracker: Tracker, values: Values) -> None:
    """The filter, and the refit that was under way, which is asked for again."""
    if values.get("tracker.fit_id") is not None:
        tracker.fit_id = plain(values, "tracker.fit_id", str)
        tracker.warm = array(values, "tracker.warm", (None,))
    if "filter.level" in values:
        like = ParticleFilter.start(tracker.spec, starting_draws(tracker.spec, 0.0, 1, 0), 1, 0)
        table = array(values, "filter.table", like.table.shape)
        states = array(values, "filter.states", (len(like.states), None), np.float32)
        if not states.size or states.shape[1] % like.states.shape[1]:
            raise DamagedStateError("the filter has an impossible number of particles")
        tracker.filter = ParticleFilter(plain(values, "filter.level", float), table, states)
    if "request.due" in values:
        tracker.submit(Request(*(plain(values, f"request.{n}", int) for n in Request._fields)))
