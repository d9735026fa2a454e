"""A snapshot of the state of a symbol that changes when an interval closes."""

from datetime import date

import numpy as np

from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.counts.live import Activity
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.estimation.daily import Days
from volmon.stream.estimation.families import LiveFamily
from volmon.stream.estimation.general import GeneralFamily
from volmon.stream.estimation.multiscale import MultiscaleFamily
from volmon.stream.estimation.regimes import RegimeOverlay, StepSums
from volmon.stream.state import risk
from volmon.stream.state.filter import dump_refitted, load_fit, load_window, rebuild_from_window
from volmon.stream.state.records import as_numbers, dump_fields, load_fields
from volmon.stream.state.schema import OVERLAY_PREFIX, Values
from volmon.stream.state.validation import StoredValues

# By key, the field of a record or the column of a table.
_SILENCE = {
    "estimator.quiet": "quiet",
    "estimator.untraded": "untraded",
    "estimator.unseen": "unseen",
    "estimator.unseen_gap": "unseen_gap",
}
_HABITS = {"multiscale.uncrossed": "uncrossed", "multiscale.opening_share": "opening_share"}
_DAY = {
    "day.date": "ordinal",
    "day.gap_total": "gap_total",
    "day.variance": "variance",
    "day.ticks": "ticks",
}
_SEASON = {
    "season.prior": "prior",
    "season.variances": "variances",
    "season.today": "today",
    "season.moments": "moments",
    "season.roughness": "roughness",
    "season.gap_variances": "gap_variances",
    "season.gap_weights": "gap_weights",
}
_ACTIVITY = {
    "activity.level": "level",
    "activity.doubt": "doubt",
    "activity.noise": "noise",
    "activity.count": "count",
    "activity.silence": "silence",
    "activity.empty": "empty",
    "activity.empty_expected": "empty_expected",
}
_REPEATS = {
    "repeats.traded": "traded",
    "repeats.runs": "runs",
    "repeats.repeated": "repeated",
    "repeats.run": "run",
}
_LONGEST_DAY = 2880  # minutes


def dump_model(symbol: SymbolMonitor) -> Values:
    estimator = symbol.estimator
    row = symbol.row
    return {
        "estimator.closes": symbol.closes,
        **dump_fields(estimator.silences.silences[row], _SILENCE),
        **_dump_day(estimator.days, row),
        "measurer.memory": as_numbers(estimator.measurer.memory)[row],
        **_dump_family(estimator.family, row),
        **_dump_season(estimator.season, row),
        **risk.dump_risk(estimator.forecaster, estimator.levels, estimator.breaches, row),
        **_dump_activity(estimator.activity, row),
        **_dump_overlay(symbol.model.overlay),
        **dump_refitted(symbol.model.refitted),
    }


def load_model(symbol: SymbolMonitor, stored: StoredValues, changed: list[str]) -> None:
    """Load what still applies, given which settings `changed`. The interval must be the same."""
    estimator = symbol.estimator
    row = symbol.row
    stored.require_size("slots", symbol.schedule.slot_count)
    load_fields(estimator.silences.silences[row], _SILENCE, stored)
    as_numbers(estimator.measurer.memory)[row] = stored["measurer.memory"]
    _load_season(estimator.season, row, stored)
    _load_day(estimator.days, row, stored)
    _load_activity(estimator.activity, row, stored)
    _load_family(estimator.family, row, stored)
    tables = estimator.forecaster, estimator.levels, estimator.breaches
    risk.load_risk(*tables, row, stored, same_confidences="levels" not in changed)
    refitted = symbol.model.refitted
    if "rows" in changed or "model" in changed:
        rebuild_from_window(refitted, stored, same_measures="rows" not in changed)
    else:
        load_window(refitted, stored)
        load_fit(refitted, stored)


def _dump_family(family: LiveFamily, row: int) -> Values:
    if not isinstance(family, MultiscaleFamily):
        return (
            {"rows.since_ns": family.builders[row].since_ns}
            if isinstance(family, GeneralFamily)
            else {}
        )
    habits = family.habits[row]
    return {
        **dump_fields(habits, _HABITS),
        "multiscale.large_gap_days": habits["large_gaps"]["days"],
        "multiscale.large_gap_sizes": habits["large_gaps"]["sizes"],
    }


def _load_family(family: LiveFamily, row: int, stored: StoredValues) -> None:
    if isinstance(family, GeneralFamily) and "rows.since_ns" in stored:
        family.builders[row].since_ns = stored["rows.since_ns"]
    if isinstance(family, MultiscaleFamily) and "multiscale.uncrossed" in stored:
        habits = family.habits[row]
        load_fields(habits, _HABITS, stored)
        habits["large_gaps"]["days"] = stored["multiscale.large_gap_days"]
        habits["large_gaps"]["sizes"] = stored["multiscale.large_gap_sizes"]


def _dump_day(days: Days, row: int) -> Values:
    arrays = {"day.log_prices": days.prices_of(row), "day.history": days.histories[row]}
    return dump_fields(days.days[row], _DAY) | arrays


def _load_day(days: Days, row: int, stored: StoredValues) -> None:
    log_prices = stored["day.log_prices"]
    if len(log_prices) > _LONGEST_DAY or not 0 <= stored["day.date"] <= date.max.toordinal():
        raise ValueError("its day is impossible")
    days.expect_minutes(len(log_prices))
    day = days.days[row]
    load_fields(day, _DAY, stored)
    day["minutes"] = len(log_prices)
    day["priced"] = np.isfinite(log_prices).sum()
    days.prices_of(row)[:] = log_prices
    days.histories[row] = stored["day.history"]


def _dump_season(season: TimeOfDay, row: int) -> Values:
    if not season.is_begun[row]:
        return {}
    return {key: getattr(season, column)[row] for key, column in _SEASON.items()}


def _load_season(season: TimeOfDay, row: int, stored: StoredValues) -> None:
    if "season.prior" in stored:
        season.is_begun[row] = True
        for key, column in _SEASON.items():
            getattr(season, column)[row] = stored[key]


def _dump_activity(activity: Activity, row: int) -> Values:
    model = activity.models[row]
    fields = dump_fields(model, _ACTIVITY) | dump_fields(model["repeats"], _REPEATS)
    return fields | {"activity.slots": activity.slots[row]}


def _load_activity(activity: Activity, row: int, stored: StoredValues) -> None:
    activity.slots[row] = stored["activity.slots"]
    load_fields(activity.models[row], _ACTIVITY, stored)
    load_fields(activity.models[row]["repeats"], _REPEATS, stored)


def _dump_overlay(overlay: RegimeOverlay | None) -> Values:
    if overlay is None:
        return {}
    sums = overlay.sums
    own = {
        **dump_refitted(overlay.refitted),
        "watch.meaning": overlay.meaning,
        "watch.sums": np.array(
            [sums.returns, sums.return_total, sums.measures, sums.measure_total]
        ),
    }
    return {OVERLAY_PREFIX + key: value for key, value in own.items()}


def load_overlay(overlay: RegimeOverlay, stored: StoredValues) -> bool:
    """Returns False if it was made for other settings, and so starts afresh."""
    own = stored.under(OVERLAY_PREFIX)
    if "watch.meaning" not in own or own["watch.meaning"] != overlay.meaning:
        return False
    returns, return_total, measures, measure_total = own["watch.sums"].tolist()
    overlay.sums = StepSums(
        returns=returns, return_total=return_total, measures=measures, measure_total=measure_total
    )
    load_window(overlay.refitted, own)
    load_fit(overlay.refitted, own)
    return True
