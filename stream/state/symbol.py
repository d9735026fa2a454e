"""The state that changes when an interval closes: scales, corrections, alerts and trackers."""

from dataclasses import astuple
from datetime import date

import msgspec
import numpy as np

from volmon.engine.calibration.calibrator import Calibrator
from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.counts.live import Activity
from volmon.stream.alerts.evaluator import Alerts, Episode
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.estimation.breaches import Breaches
from volmon.stream.estimation.close import IntervalEstimator
from volmon.stream.estimation.forecast import Forecaster, PublishedVar
from volmon.stream.estimation.regimes import RegimeOverlay, StepSums
from volmon.stream.estimation.variance_level import VarianceLevel
from volmon.stream.state.codec import DamagedStateError, Values
from volmon.stream.state.fields import array, dump, load, plain
from volmon.stream.state.filter import dump_tracker, load_fit, load_window

_ESTIMATOR = ("quiet", "unseen", "unseen_gap")
LEVEL = ("now", "recent", "usual", "count")
_SEASON = ("prior", "variances", "today", "moments", "roughness", "gap_variances", "gap_weights")
_DAY = ("log_prices", "gap_total", "variance", "ticks", "history")
_BREACHES = ("depths", "judged")
_BESIDE = "beside."


def dump_model(symbol: SymbolMonitor) -> Values:
    estimator = symbol.estimator
    day = symbol.estimator.day
    values = dump("estimator", estimator, _ESTIMATOR)
    values |= dump("day", day, _DAY) | {"day.date": day.date.toordinal() if day.date else 0}
    values["measurer.memory"] = estimator.measurer.memory
    values["rows.since_ns"] = estimator.observations.since_ns
    if estimator.season:
        values |= dump("season", estimator.season, _SEASON)
    values |= dump_judgement(
        estimator.forecaster, estimator.level, estimator.breaches, symbol.alerts
    )
    values |= dump("activity", estimator.activity, Activity.STATE)
    if watch := estimator.overlay:
        own = dump_tracker(watch.refitted) | dump("watch", watch, ("meaning",))
        own["watch.sums"] = np.array(astuple(watch.sums))
        values |= {_BESIDE + name: value for name, value in own.items()}
    return values | dump_tracker(estimator.refitted)


def dump_judgement(
    forecaster: Forecaster, level: VarianceLevel, breaches: Breaches, alerts: Alerts
) -> Values:
    """What a symbol and a portfolio have in common."""
    values = dump("level", level, LEVEL) | dump("breaches", breaches, _BREACHES)
    values |= dump("calibrator", forecaster.calibrator, Calibrator.STATE)
    if forecaster.published_var:
        values |= dump("limits", forecaster.published_var, PublishedVar._fields)
    return values | {"alerts": msgspec.json.encode(alerts.episodes)}


def load_alerts(alerts: Alerts, values: Values) -> None:
    try:
        stored = plain(values, "alerts", bytes)
        alerts.episodes = msgspec.json.decode(stored, type=dict[str, Episode])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"the alerts can't be decoded: {error}") from None


def load_scales(estimator: IntervalEstimator, values: Values, slot_count: int) -> None:
    """All that depends on the interval and the calendar alone."""
    load("estimator", estimator, _ESTIMATOR, values)
    load("level", estimator.level, LEVEL, values)
    load("day", estimator.day, _DAY, values)
    load("measurer", estimator.measurer, ("memory",), values)
    load("rows", estimator.observations, ("since_ns",), values)
    load("activity", estimator.activity, Activity.STATE, values)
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
        forecaster.published_var = PublishedVar(var, scale, gap_var, gap_scale)


def load_watch(watch: RegimeOverlay, values: Values) -> bool:
    """False if it was made for other settings, and so starts afresh."""
    own = {name.removeprefix(_BESIDE): x for name, x in values.items() if name.startswith(_BESIDE)}
    if not own or plain(own, "watch.meaning", str) != watch.meaning:
        return False
    watch.sums = StepSums(*array(own, "watch.sums", (4,)).tolist())
    load_window(watch.refitted, own, same_measures=True)
    load_fit(watch.refitted, own)
    return True
