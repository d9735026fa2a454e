"""The multiscale model's particle filters: a table of them, and one of them as an object."""

import math
from typing import NamedTuple, Self

import numpy as np

from volmon.engine.multiscale.breaks import BREAK_SUMS
from volmon.engine.multiscale.model import DRAW, DRAWS, LEVEL, SLOWEST, central_draw
from volmon.engine.multiscale.observation import OBSERVATION, RECENT
from volmon.engine.multiscale.particles import PARTICLE, run_steps, skip_steps, start_particles
from volmon.engine.multiscale.summary import SUMMARY
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.parallel import in_parallel
from volmon.engine.numerics.table import SeriesTable

FILTER = np.dtype(
    [
        ("origin", "f8"),  # a log variance near the data, so that single precision serves
        ("draw_count", "i8"),  # 0 until the filter has started
        ("ratio_reach", "f8"),  # of the band of the log ratio of a return to its measure
        ("recent", RECENT),
        ("breaks", BREAK_SUMS),
        ("summary", SUMMARY),  # of the last step
    ]
)

_BAND_SCORE = 1.96
_LONGEST_SKIP = 100_000
_PARTICLE_STEP_US = 1.0

_Columns = tuple[StructArray, StructArray, StructArray, StructArray, StructArray]


class Variances(NamedTuple):
    """What the filter knows of the last step's variance, freed of the time of day."""

    mean: float
    low: float  # the 2.5% quantile
    high: float  # the 97.5% quantile
    level: float  # the mean without the burst and the fastest time scale


class MultiscaleFilters(SeriesTable):
    def __init__(self, laws: StructArray, particles: int, most_draws: int = DRAWS) -> None:
        self.laws = laws
        self.filters = np.zeros(1, FILTER)
        self.particles = np.zeros((1, particles), PARTICLE)
        self.draws = np.zeros((1, most_draws), DRAW)
        self.centres = np.zeros(1, DRAW)  # one draw that stands for all
        self._declare("filters", "particles", "draws", "centres")

    def columns(self) -> _Columns:
        return self.laws, self.filters, self.particles, self.draws, self.centres

    def run(self, rows: Ints, data: Floats, keys: Ints) -> StructArray:
        """Advance n filters by data (n, T, ROW_WIDTH). Returns each step's OBSERVATION (n, T)."""
        seen = np.empty(data.shape[:2], OBSERVATION)
        item_us = _PARTICLE_STEP_US * self.particles.shape[1] * data.shape[1]
        in_parallel(_run_all, len(rows), item_us, self.columns(), rows, data, keys, seen)
        return seen

    def variances(self, rows: Ints) -> Floats:
        """The fields of `Variances` (n, 4), with NaN for a filter that has not started."""
        variances = np.empty((len(rows), len(Variances._fields)))
        _fill_variances(self.filters, rows, variances)
        return variances


class MultiscaleFilter:
    """One row of a table of filters."""

    def __init__(self, table: MultiscaleFilters, row: int) -> None:
        self.table = table
        self.row = row
        self.laws = table.laws

    @classmethod
    def start(cls, laws: StructArray, log_variance: float, draws: StructArray, count: int) -> Self:
        """A filter of `count` particles in a table of its own."""
        started = cls(MultiscaleFilters(laws, count, max(len(draws), DRAWS)), 0)
        started.restart(log_variance, draws)
        return started

    @property
    def fields(self) -> StructRow:
        """Its FILTER."""
        return self.table.filters[self.row]

    @property
    def origin(self) -> float:
        return float(self.fields["origin"])

    @property
    def summary(self) -> StructRow:
        return self.fields["summary"]

    @property
    def particles(self) -> StructArray:
        return self.table.particles[self.row, :]

    @property
    def draws(self) -> StructArray:
        return self.table.draws[self.row, : self.fields["draw_count"]].copy()

    @property
    def centre(self) -> StructArray:
        return self.table.centres[self.row : self.row + 1]

    def restart(self, log_variance: float, draws: StructArray) -> None:
        """Begin around a rough log variance."""
        self.table.filters[self.row] = 0
        self.fields["origin"] = log_variance
        start_particles(self.particles, self.laws)
        self.take_draws(draws)

    def move_level(self, level: float) -> None:
        """Before any data, give the slowest time scale the part of h above this level."""
        self.particles["mean"][:, SLOWEST] = self.origin - level
        self.particles["mean"][:, LEVEL] = level - self.origin

    def take_draws(self, draws: StructArray) -> None:
        self.table.draws[self.row, : len(draws)] = draws
        self.centre[:] = central_draw(draws)
        self.fields["draw_count"] = len(draws)
        self.fields["ratio_reach"] = _BAND_SCORE * float(np.log(draws["ratio"]).std())

    def step(self, data: Floats, key: int) -> None:
        """Advance by one step's data (ROW_WIDTH,)."""
        self.run(data[None], key)

    def run(self, data: Floats, key: int) -> StructArray:
        """Advance by data (T, ROW_WIDTH). Returns the OBSERVATION of each step, from the origin."""
        steps = np.ascontiguousarray(data)[None]
        return self.table.run(np.array([self.row]), steps, np.array([key]))[0, :]

    def skip(self, steps: int, key: int = 0) -> None:
        """Advance over many intervals without data."""
        skip_steps(self.particles, self.laws, self.centre, min(steps, _LONGEST_SKIP))
        self.fields["recent"]["trends"] = 0.0

    def level(self) -> tuple[float, float]:
        """The mean and sd of the level of h."""
        means = self.particles["mean"][:, LEVEL]
        variance = self.particles["covariance"][:, -1].mean() + means.var()
        return self.origin + float(means.mean()), math.sqrt(variance)

    def variances(self) -> Variances:
        return Variances(*self.table.variances(np.array([self.row]))[0].tolist())

    def variance(self) -> tuple[float, float, float]:
        """The mean of exp(h) now, and its 2.5% and 97.5% quantiles."""
        return self.variances()[:3]


@kernel
def _run_all(
    first: int,
    stop: int,
    columns: _Columns,
    rows: Ints,
    data: Floats,
    keys: Ints,
    seen: StructArray,
) -> None:
    laws, filters, particles, draws, centres = columns
    for i in range(first, stop):
        row = rows[i]
        own = filters[row]
        parameters = laws, draws[row, : own.draw_count], centres[row]
        run_steps(
            particles[row],
            own.recent,
            parameters,
            own.origin,
            data[i],
            keys[i],
            seen[i],
            own.summary,
        )


@kernel
def _fill_variances(filters: StructArray, rows: Ints, variances: Floats) -> None:
    """The band also allows for the doubt about the ratio of a return to its measure."""
    for i, row in enumerate(rows):
        own = filters[row]
        mean, low, high, level = own.summary.variances
        widening = 1.0
        if own.ratio_reach and low > 0:
            reach = math.log(high / low) / 2
            widening = math.exp(math.hypot(reach, own.ratio_reach) - reach)
        for field, value in enumerate((mean, low / widening, high * widening, level)):
            variances[i, field] = value if own.draw_count else math.nan
