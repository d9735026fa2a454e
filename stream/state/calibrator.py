"""The state of the corrections to a series' forecasts."""

import msgspec
import numpy as np

from volmon.engine.calibration.calibrator import Calibrator
from volmon.engine.calibration.patterns import EFFECT, PatternCorrection
from volmon.engine.calibration.pending import PENDING
from volmon.engine.calibration.regression import LAST_TIME, REGRESSION, RegressionCorrection
from volmon.engine.calibration.signals import ERRORS, SIGNAL_MEMORY
from volmon.engine.calibration.tails import PROBED, TAILS
from volmon.stream.estimation.forecast import Forecaster
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.records import as_numbers, as_records
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues

_Rows = list[tuple[int, int]]  # the stored and the present row of each horizon that both have


def dump_calibrator(calibrator: Calibrator) -> Values:
    values: Values = {
        "calibrator.tails": as_numbers(calibrator.tails),
        "calibrator.pending": as_numbers(calibrator.pending),
        "calibrator.gap": as_numbers(calibrator.gap_probed),
        "calibrator.steps": calibrator.steps,
    }
    scale = calibrator.scale
    if isinstance(scale, PatternCorrection):
        values["patterns.effects"] = as_numbers(scale.effects, np.float32)
        values["patterns.kept"] = scale.kept
    if isinstance(scale, RegressionCorrection):
        values["regression.memory"] = as_numbers(scale.memory)[0]
        values["regression.by_slot"] = as_numbers(scale.by_slot)
        values["regression.by_hour"] = as_numbers(scale.by_hour)
        values["regression.filters"] = as_numbers(scale.regressions)
        values["regression.kept"] = scale.kept
        values["regression.last"] = as_numbers(scale.last)[0]
    return values


def load_calibrator(forecaster: Forecaster, stored: StoredValues) -> None:
    """Load the corrections of the horizons that remain, if they are for this family of models."""
    calibrator = forecaster.calibrator
    scale = calibrator.scale
    before = _stored_horizons(stored)
    rows = [
        (before.index(name), row) for row, name in enumerate(forecaster.horizons) if name in before
    ]
    if isinstance(scale, PatternCorrection) and "patterns.effects" in stored:
        _load_patterns(scale, stored, rows)
    elif isinstance(scale, RegressionCorrection) and "regression.memory" in stored:
        _load_regression(scale, stored, rows)
    else:
        return
    tails = as_records(stored["calibrator.tails"], TAILS)
    pending = as_records(stored["calibrator.pending"], PENDING)
    for old, new in rows:
        calibrator.tails[new] = tails[old]
        calibrator.pending[new] = pending[old]
    calibrator.tails[-1] = tails[-1]
    calibrator.gap_probed = as_records(stored["calibrator.gap"], PROBED)
    calibrator.steps = stored["calibrator.steps"]


def _stored_horizons(stored: StoredValues) -> list[str]:
    try:
        names = msgspec.json.decode(stored["for.horizons"], type=list[str])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"its horizons can't be decoded: {error}") from None
    stored.require_size("horizons", len(names))
    stored.require_size("forecast_rows", len(names) + 1)
    return names


def _load_patterns(scale: PatternCorrection, stored: StoredValues, rows: _Rows) -> None:
    effects = as_records(stored["patterns.effects"], EFFECT)
    kept = stored["patterns.kept"]
    for old, new in rows:
        if new < len(scale.kept):
            source = scale.run_of(old)
            target = scale.run_of(new)
            scale.effects[target] = effects[source]
            if not (kept[old] < source.stop - source.start).all() or (kept[old] < -1).any():
                raise DamagedStateError("patterns.kept holds an impossible place")
            scale.kept[new] = kept[old]


def _load_regression(scale: RegressionCorrection, stored: StoredValues, rows: _Rows) -> None:
    stored.require_size("slots", len(scale.by_slot))
    scale.memory = as_records(stored["regression.memory"][None], SIGNAL_MEMORY)
    scale.by_slot = as_records(stored["regression.by_slot"], ERRORS)
    scale.by_hour = as_records(stored["regression.by_hour"], ERRORS)
    scale.last = as_records(stored["regression.last"][None], LAST_TIME)
    regressions = as_records(stored["regression.filters"], REGRESSION)
    for old, new in rows:
        scale.regressions[new] = regressions[old]
        scale.kept[new] = stored["regression.kept"][old]
