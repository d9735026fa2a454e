"""The state that a symbol and a portfolio both have: level, breaches, corrections and alerts."""

import msgspec
import numpy as np

from volmon.stream.alerts.evaluator import Alerts, Episode
from volmon.stream.estimation.breaches import Breaches
from volmon.stream.estimation.forecast import Forecaster
from volmon.stream.estimation.variance_level import VarianceLevels
from volmon.stream.state.calibrator import dump_calibrator, load_calibrator
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.records import dump_fields, load_fields
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues

_LEVEL = {
    "level.now": "now",
    "level.recent": "recent",
    "level.usual": "usual",
    "level.count": "count",
}
_PUBLISHED = {
    "limits.scale": "scale",
    "limits.gap_scale": "gap_scale",
    "limits.recent_sd": "recent_sd",
    "limits.raised": "raised",
}


def dump_risk(
    forecaster: Forecaster, levels: VarianceLevels, breaches: Breaches, row: int
) -> Values:
    values = {
        **dump_fields(levels.levels[row], _LEVEL),
        "breaches.depths": breaches.depths[row].astype(np.int64),
        "breaches.judged": breaches.judged.item(row),
        **dump_calibrator(forecaster.calibrator, row),
    }
    if forecaster.published[row]["scale"]:
        values |= dump_fields(forecaster.published[row], _PUBLISHED)
        values["limits.var"] = forecaster.var[row]
        values["limits.gap_var"] = forecaster.gap_var[row]
    return values


def load_risk(
    forecaster: Forecaster,
    levels: VarianceLevels,
    breaches: Breaches,
    row: int,
    stored: StoredValues,
    same_confidences: bool,
) -> None:
    load_fields(levels.levels[row], _LEVEL, stored)
    load_calibrator(forecaster, row, stored)
    if not same_confidences:
        return
    breaches.depths[row] = stored["breaches.depths"]
    breaches.judged[row] = stored["breaches.judged"]
    if "limits.var" in stored:
        stored.require_size("confidences", forecaster.var.shape[2])
        load_fields(forecaster.published[row], _PUBLISHED, stored)
        forecaster.var[row] = stored["limits.var"]
        forecaster.gap_var[row] = stored["limits.gap_var"]


def dump_alerts(alerts: Alerts) -> Values:
    return {"alerts": msgspec.json.encode(alerts.episodes)}


def load_alerts(alerts: Alerts, stored: StoredValues) -> None:
    try:
        alerts.episodes = msgspec.json.decode(stored["alerts"], type=dict[str, Episode])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"the alerts can't be decoded: {error}") from None
