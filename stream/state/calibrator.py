"""The state of the corrections to a series' forecasts."""

import msgspec
import numpy as np

from volmon.engine.calibration.calibrator import Calibrator
from volmon.engine.calibration.patterns import PatternCorrection
from volmon.engine.calibration.regression import RegressionCorrection
from volmon.stream.estimation.forecast import Forecaster
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.records import as_numbers
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues

_Spans = list[tuple[int, int]]  # the stored and the present place of each horizon that both have


def dump_calibrator(calibrator: Calibrator, row: int) -> Values:
    values: Values = {
        "calibrator.tails": as_numbers(calibrator.tails)[row],
        "calibrator.pending": as_numbers(calibrator.pending)[row],
        "calibrator.gap": as_numbers(calibrator.gap_probed)[row],
        "calibrator.steps": calibrator.steps.item(row),
    }
    scale = calibrator.scale
    if isinstance(scale, PatternCorrection):
        values["patterns.effects"] = as_numbers(scale.effects, np.float32)[row]
        values["patterns.kept"] = scale.kept[row]
    if isinstance(scale, RegressionCorrection):
        values["regression.memory"] = as_numbers(scale.memory)[row]
        values["regression.by_slot"] = as_numbers(scale.by_slot)[row]
        values["regression.by_hour"] = as_numbers(scale.by_hour)[row]
        values["regression.filters"] = as_numbers(scale.regressions)[row]
        values["regression.kept"] = scale.kept[row]
        values["regression.last"] = as_numbers(scale.last)[row]
    return values


def load_calibrator(forecaster: Forecaster, row: int, stored: StoredValues) -> None:
    """Load the corrections of the horizons that remain, if they are for this family of models."""
    calibrator = forecaster.calibrator
    scale = calibrator.scale
    before = _stored_horizons(stored)
    spans = [
        (before.index(name), span)
        for span, name in enumerate(forecaster.horizons)
        if name in before
    ]
    if isinstance(scale, PatternCorrection) and "patterns.effects" in stored:
        _load_patterns(scale, row, stored, spans)
    elif isinstance(scale, RegressionCorrection) and "regression.memory" in stored:
        _load_regression(scale, row, stored, spans)
    else:
        return
    tails = as_numbers(calibrator.tails)[row]
    pending = as_numbers(calibrator.pending)[row]
    for old, new in spans:
        tails[new] = stored["calibrator.tails"][old]
        pending[new] = stored["calibrator.pending"][old]
    tails[-1] = stored["calibrator.tails"][-1]
    as_numbers(calibrator.gap_probed)[row] = stored["calibrator.gap"]
    calibrator.steps[row] = stored["calibrator.steps"]


def _stored_horizons(stored: StoredValues) -> list[str]:
    try:
        names = msgspec.json.decode(stored["for.horizons"], type=list[str])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"its horizons can't be decoded: {error}") from None
    stored.require_size("horizons", len(names))
    stored.require_size("forecast_rows", len(names) + 1)
    return names


def _load_patterns(scale: PatternCorrection, row: int, stored: StoredValues, spans: _Spans) -> None:
    effects = as_numbers(scale.effects, np.float32)[row]
    kept = stored["patterns.kept"]
    for old, new in spans:
        if new < scale.kept.shape[1]:
            source = scale.run_of(old)
            effects[scale.run_of(new)] = stored["patterns.effects"][source]
            if not -1 <= kept[old].min() <= kept[old].max() < source.stop - source.start:
                raise DamagedStateError("patterns.kept holds an impossible place")
            scale.kept[row, new] = kept[old]


def _load_regression(
    scale: RegressionCorrection, row: int, stored: StoredValues, spans: _Spans
) -> None:
    stored.require_size("slots", scale.by_slot.shape[1])
    as_numbers(scale.memory)[row] = stored["regression.memory"]
    as_numbers(scale.by_slot)[row] = stored["regression.by_slot"]
    as_numbers(scale.by_hour)[row] = stored["regression.by_hour"]
    as_numbers(scale.last)[row] = stored["regression.last"]
    for old, new in spans:
        as_numbers(scale.regressions)[row, new] = stored["regression.filters"][old]
        scale.kept[row, new] = stored["regression.kept"][old]
