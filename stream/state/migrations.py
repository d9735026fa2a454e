"""Brings the values of an older format up to the present one, as a record is read.

MIGRATIONS[n] takes a group's name and its values in format n, and returns them in format n + 1. It
is called for every group, also for those that a transport keeps for itself, so it must return those
that it has no business with unchanged. It spells out its own keys and sizes, since the schema and
the live classes move on. The result of the last one is checked against the schema.
"""

from collections.abc import Callable

import msgspec
import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.stream.state import schema
from volmon.stream.state.packing import pack_open
from volmon.stream.state.schema import Values
from volmon.stream.timing.units import DAY_NS, HOUR_NS, duration_text

Migration = Callable[[str, Values], Values]


# The words of format 1's intake record, in runs of neighbouring fields.
_INTAKE_1 = {
    **{"bounds": 6, "ticks": 2, "times": 5, "rescaled": 1, "leap": 5, "counts": 4},
    **{"price": 1, "learned": 5, "doubts": 65, "wrong": 3, "to_ids": 38, "reported": 1},
}


def _from_format_1(group: str, old: Values) -> Values:
    """Format 2 packs the open intervals, splits the calibrator, and keeps more of most things.

    A filter is left as it is. If the settings name no model, the default is now another one, and
    loading rebuilds it from the window.
    """
    if group == "open":
        return _packed(old) | {"alerts": b"", "symbol.closes": 0}
    if group not in ("model", "book"):
        return old
    new = {key: value for key, value in old.items() if not key.startswith("calibrator.")}
    interval_ns = int(old["for.time"].split()[0])
    lengths = [interval_ns, *(each for each in (HOUR_NS, DAY_NS) if each > interval_ns)]
    new["for.horizons"] = msgspec.json.encode([duration_text(each) for each in lengths])
    new |= _split_calibrator(old)
    new["alerts"] = _with_sizes(old["alerts"])
    if "limits.var" in old:
        new |= {"limits.recent_sd": 0.0, "limits.raised": 1.0}
    if group == "book":
        new |= _with_lines(old["lists"], new.pop("composition.amounts"))
    if group == "model":
        new["estimator.closes"] = 0
        new["estimator.untraded"] = old["estimator.quiet"]
        new["repeats.traded"] = float(min(old["activity.count"], 500))
        new |= {"repeats.runs": 0.0, "repeats.repeated": 0.0, "repeats.run": 0}
        # The signature of RV stays. The rest chose the blocks of format 1's live sampler.
        new["measurer.memory"] = np.concatenate([old["measurer.memory"][:9], np.zeros(85)])
        new["tracker.first_row"] = 0
        if "beside.window.count" in old:
            new["beside.tracker.first_row"] = 0
    return new


def _packed(old: Values) -> Values:
    """The intake record and the cells become one value. A table without ids is left out."""
    new = dict(old)
    words = _with_band(new.pop("grid.state"))
    cells = new.pop("grid.cells").view([("ts", "i8"), ("price", "f8")])
    if cells.ndim != 2 or len(cells) != 2:
        raise ValueError("grid.cells has the wrong shape")
    (new["grid.packed"],) = pack_open(words[None], cells[None], np.zeros(1, np.int64))
    if not new["grid.seen"].size:
        del new["grid.seen"]
    return new


def _with_band(words: Ints) -> Ints:
    """The intake record loses its run at a wrong level, and gains trades, bars and the band."""
    starts = np.cumsum(list(_INTAKE_1.values()))[:-1]
    old = dict(zip(_INTAKE_1, np.split(words, starts), strict=True))
    opening_price = old["price"].view("f8").item() if old["ticks"].item(0) else 0.0
    inserted_after = {
        "ticks": [old["ticks"]],  # trades
        "leap": [np.array([np.nan]).view("i8"), np.zeros(1, np.int64)],  # its size, and is_bar
        "learned": [np.zeros(3, np.int64)],  # of bars
        "to_ids": [np.zeros(1, np.int64)],  # their clashes
        "doubts": [np.array([0.0, np.inf, opening_price]).view("i8"), np.zeros(3, np.int64)],
    }
    del old["rescaled"], old["wrong"]
    return np.concatenate([x for name in old for x in (old[name], *inserted_after.get(name, ()))])


def _with_lines(words: Ints, amounts: Floats) -> Values:
    """A portfolio's amounts become lines, and it gains prices and profits."""
    lists = msgspec.json.decode(words.astype("<i8").tobytes())
    symbols = list(lists["declared"])
    lines = {name: {"amount": each} for name, each in zip(symbols, amounts.tolist(), strict=True)}
    added = {"symbols": symbols, "lines": lines, "terms": {}, "digest": "", "currency": None}
    text = msgspec.json.encode(lists | added)
    size = len(symbols)
    return {
        "lists": np.frombuffer(text + b" " * (-len(text) % 8), "<i8"),
        **{
            key: np.full(size, np.nan)
            for key in ("marks.prices", "marks.late_prices", "profits.returns")
        },
        **{key: np.zeros(size) for key in ("marks.late", "profits.earned")},
        "profits.day": 0,
        "profits.past_days": np.zeros(0, np.int64),
        "profits.past_returns": np.zeros((0, size), np.float32),
    }


def _with_sizes(alerts: bytes) -> bytes:
    """An episode's size is taken to be its value."""
    episodes = msgspec.json.decode(alerts)
    return msgspec.json.encode(
        {rule: [alert, calm, alert["value"]] for rule, (alert, calm) in episodes.items()}
    )


def _split_calibrator(old: Values) -> Values:
    """Its forecasts were symmetric, so both sides get the same three numbers."""
    signals, times, probed, outcome = np.split(old["calibrator.pending"], [29, 31, 34], axis=2)
    unsettled = np.zeros_like(times[:, :, :1])
    time, steps, gap = np.split(old["calibrator.last"], [3, 4])
    return {
        "calibrator.tails": old["calibrator.tails"],
        "calibrator.pending": np.concatenate([times, probed, probed, outcome, unsettled], axis=2),
        "calibrator.gap": np.array([gap, gap]),
        "calibrator.steps": int(steps.item()),
        "regression.memory": old["calibrator.memory"],
        "regression.by_slot": old["calibrator.by_slot"],
        "regression.by_hour": old["calibrator.by_hour"],
        "regression.filters": old["calibrator.regressions"],
        "regression.kept": signals.copy(),
        "regression.last": time.copy(),
    }


MIGRATIONS: dict[int, Migration] = {1: _from_format_1}


def migrate(group: str, values: Values, version: int) -> Values:
    """Apply each migration from `version`, the one in the record's header, to the present."""
    for older in range(version, schema.VERSION):
        values = MIGRATIONS[older](group, values)
    return values
