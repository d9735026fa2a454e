"""A tracker's state: its window, its filter and the refit under way."""

import numpy as np

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.regimes.filter import RegimeFilter
from volmon.stream.estimation.filtering import RefitRequest, RefittedFilter
from volmon.stream.state.codec import DamagedStateError, Values
from volmon.stream.state.fields import array, dump, load, plain

_COUNTS = ("intervals", "informative", "next_refit")


def dump_tracker(tracker: RefittedFilter) -> Values:
    values = dump("tracker", tracker, (*_COUNTS, "fit_id", "warm"))
    values |= dump("window", tracker.window, ("rows", "count"))
    if isinstance(tracker.filter, RegimeFilter):
        values |= dump("filter", tracker.filter, RegimeFilter.ARRAYS)
    elif tracker.filter:
        values |= dump("filter", tracker.filter, ("level", "table", "states"))
    if tracker.request:
        values |= dump("request", tracker.request, RefitRequest._fields)
    return values


def load_window(tracker: RefittedFilter, values: Values, same_measures: bool) -> None:
    """Rows of other measures still give their returns."""
    rows = array(values, "window.rows", (None, None), np.float32)
    count = plain(values, "window.count", int)
    width = tracker.window.rows.shape[1]
    if count < 0 or not rows.size or (same_measures and rows.shape[1] != width):
        raise DamagedStateError("the window is impossible")
    if not same_measures:
        rows = np.pad(rows[:, :1], [(0, 0), (0, width - 1)], constant_values=np.nan)
    tracker.window.refill(rows, count)
    load("tracker", tracker, _COUNTS, values)


def load_fit(tracker: RefittedFilter, values: Values) -> None:
    """The filter, and the refit that was under way, which is asked for again."""
    if values.get("tracker.fit_id") is not None:
        tracker.fit_id = plain(values, "tracker.fit_id", str)
        tracker.warm = array(values, "tracker.warm", (None,))
    if "filter.level" in values or "filter.units" in values:
        like = tracker.model.start(tracker.model.guess(0.0, 0), 0)
        if isinstance(like, RegimeFilter):
            tracker.filter = _load_regimes(like, values)
        else:
            tracker.filter = _load_particles(like, values)
    if "request.due" in values:
        tracker.submit(
            RefitRequest(*(plain(values, f"request.{n}", int) for n in RefitRequest._fields))
        )


def _load_particles(like: ParticleFilter, values: Values) -> ParticleFilter:
    table = array(values, "filter.table", like.table.shape)
    states = array(values, "filter.states", (len(like.states), None), np.float32)
    if not states.size or states.shape[1] % table.shape[1]:
        raise DamagedStateError("the filter has an impossible number of particles")
    return ParticleFilter(plain(values, "filter.level", float), table, states)


def _load_regimes(like: RegimeFilter, values: Values) -> RegimeFilter:
    groups = array(values, "filter.groups", (None, None), np.int64)
    shape = groups.shape
    if not groups.size or groups.min() < 0 or groups.max() >= like.spec.regimes:
        raise DamagedStateError("the filter has impossible regimes")
    return RegimeFilter(
        like.spec,
        array(values, "filter.units", (1,)),
        array(values, "filter.coefficients", (*shape, like.coefficients.shape[2])),
        array(values, "filter.transition", (*shape, shape[1])),
        array(values, "filter.variances", shape),
        groups,
        array(values, "filter.probabilities", shape),
    )
