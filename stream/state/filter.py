"""The state of a `RefittedFilter`: its window, its filter and the refit under way.

A new kind of filter needs a part in the schema, a `_dump_` and a `_load_` function here, and a line
in `_KINDS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.model import DRAW
from volmon.engine.numerics.arrays import Floats32
from volmon.engine.regimes.filter import RegimeFilter
from volmon.stream.estimation.filtering import RefitRequest, RefittedFilter
from volmon.stream.estimation.models import Filter
from volmon.stream.estimation.observations import FIRST_MEASURE, RETURN
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.records import as_numbers
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues


def dump_refitted(refitted: RefittedFilter) -> Values:
    values: Values = {
        "tracker.intervals": refitted.intervals,
        "tracker.informative": refitted.informative,
        "tracker.next_refit": refitted.next_refit,
        "tracker.fit_id": refitted.fit_id,
        "tracker.warm": refitted.warm,
        "tracker.first_row": refitted.first_row,
        "window.rows": refitted.window.rows,
        "window.count": refitted.window.count,
    }
    if refitted.filter:
        values |= _KINDS[type(refitted.filter)].dump(refitted.filter)
    if request := refitted.request:
        values["request.end_ns"] = request.end_ns
        values["request.window_count"] = request.window_count
        values["request.due"] = request.due
    return values


def load_window(refitted: RefittedFilter, stored: StoredValues) -> None:
    """Load the window and its counts."""
    stored.require_size("columns", refitted.model.width)
    _refill(refitted, stored, stored["window.rows"])


def rebuild_from_window(
    refitted: RefittedFilter, stored: StoredValues, same_measures: bool
) -> None:
    """Start another model from the stored rows. Rows of other measures give their returns."""
    width = refitted.model.width
    kept = stored["window.rows"][:, : width if same_measures else FIRST_MEASURE]
    rows = np.pad(kept, [(0, 0), (0, width - kept.shape[1])], constant_values=np.nan)
    rows[rows[:, RETURN] == 0, RETURN] = np.nan  # Only the multiscale model can take a zero.
    _refill(refitted, stored, rows)
    refitted.start_over()
    # A symbol that was warm stays so, under its last fit's id until the next one is in.
    if refitted.model.ready_without_fit and refitted.filter and stored["tracker.fit_id"]:
        refitted.fit_id = stored["tracker.fit_id"]
        refitted.warm = np.zeros(0)


def _refill(refitted: RefittedFilter, stored: StoredValues, rows: Floats32) -> None:
    count = stored["window.count"]
    if not (rows.size and 0 <= stored["tracker.first_row"] <= count):
        raise DamagedStateError("the window is impossible")
    refitted.window.refill(rows, count)
    refitted.first_row = stored["tracker.first_row"]
    refitted.intervals = stored["tracker.intervals"]
    refitted.informative = stored["tracker.informative"]
    refitted.next_refit = stored["tracker.next_refit"]


def load_fit(refitted: RefittedFilter, stored: StoredValues) -> None:
    """Load the filter, and ask again for the refit that was under way."""
    if stored["tracker.fit_id"] is not None:
        if stored["tracker.warm"] is None:
            raise DamagedStateError("tracker.warm is missing")
        refitted.fit_id = stored["tracker.fit_id"]
        refitted.warm = stored["tracker.warm"]
    if stored.has_any("filter."):
        fresh = refitted.model.blank()
        refitted.filter = _KINDS[type(fresh)].load(fresh, stored)
    if "request.due" in stored:
        request = RefitRequest(
            end_ns=stored["request.end_ns"],
            window_count=stored["request.window_count"],
            due=stored["request.due"],
        )
        refitted.submit(request)


def _dump_multiscale(running: MultiscaleFilter) -> Values:
    rise, fall, rise_steps, fall_steps = running.fields["breaks"].item()
    return {
        "filter.origin": running.origin,
        "filter.factors": as_numbers(running.draws, np.float32),
        "filter.particles": as_numbers(running.particles, np.float32),
        "filter.recent": as_numbers(running.table.filters["recent"])[running.row],
        "filter.break_sums": np.array([rise, fall]),
        "filter.break_rows": np.array([rise_steps, fall_steps]),
    }


def _load_multiscale(running: MultiscaleFilter, stored: StoredValues) -> MultiscaleFilter:
    """If the settings now ask for another number of particles, some are repeated or left out."""
    factors = stored["filter.factors"]
    particles = stored["filter.particles"]
    if not all(each.size and np.isfinite(each).all() for each in (factors, particles)):
        raise DamagedStateError("the filter has impossible draws or particles")
    count = len(running.particles)
    as_numbers(running.particles, np.float32)[:] = particles[
        np.arange(count) * len(particles) // count
    ]
    as_numbers(running.table.filters["recent"])[running.row] = stored["filter.recent"]
    running.take_draws(factors.view(DRAW)[:, 0])
    running.fields["origin"] = stored["filter.origin"]
    running.fields["breaks"] = *stored["filter.break_sums"], *stored["filter.break_rows"]
    return running


def _dump_particles(particles: ParticleFilter) -> Values:
    return {
        "filter.level": particles.level,
        "filter.table": particles.table,
        "filter.states": particles.states,
    }


def _load_particles(fresh: ParticleFilter, stored: StoredValues) -> ParticleFilter:
    stored.require_size("parameters", len(fresh.table))
    stored.require_size("state_rows", len(fresh.states))
    table = stored["filter.table"]
    states = stored["filter.states"]
    if not states.size or states.shape[1] % table.shape[1]:
        raise DamagedStateError("the filter has an impossible number of particles")
    return ParticleFilter(stored["filter.level"], table, states)


def _dump_regimes(regimes: RegimeFilter) -> Values:
    return {
        "filter.units": regimes.units,
        "filter.coefficients": regimes.coefficients,
        "filter.transition": regimes.transition,
        "filter.variances": regimes.variances,
        "filter.groups": regimes.groups,
        "filter.probabilities": regimes.probabilities,
    }


def _load_regimes(fresh: RegimeFilter, stored: StoredValues) -> RegimeFilter:
    stored.require_size("features", fresh.coefficients.shape[-1])
    groups = stored["filter.groups"]
    if not groups.size or groups.min() < 0 or groups.max() >= fresh.spec.regimes:
        raise DamagedStateError("the filter has impossible regimes")
    return RegimeFilter(
        spec=fresh.spec,
        units=stored["filter.units"],
        coefficients=stored["filter.coefficients"],
        transition=stored["filter.transition"],
        variances=stored["filter.variances"],
        groups=groups,
        probabilities=stored["filter.probabilities"],
    )


class _FilterKind(NamedTuple):
    dump: Callable[[Any], Values]
    load: Callable[[Any, StoredValues], Filter]  # It takes a fresh filter, for the sizes.


_KINDS: dict[type, _FilterKind] = {
    MultiscaleFilter: _FilterKind(_dump_multiscale, _load_multiscale),
    ParticleFilter: _FilterKind(_dump_particles, _load_particles),
    RegimeFilter: _FilterKind(_dump_regimes, _load_regimes),
}
