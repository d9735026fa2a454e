"""A family of models runs the filters and the forecasts of a batch of symbols."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.multiscale.model import MULTISCALE_MODELS
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.table import SeriesTable
from volmon.stream.estimation.batch import Closing
from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.forecast import Projections
from volmon.stream.estimation.measures import Measurer
from volmon.stream.estimation.models import Model
from volmon.stream.estimation.variance_level import VarianceLevels
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Outlook, Schedule

# What runs in place of a multiscale model for a symbol that is given parts which it lacks.
EXTENSIBLE_MODELS = {"realized-sv-multiscale": "realized-sv-t", "sv-multiscale": "sv-t"}


def runs_multiscale(symbol: str, settings: Settings) -> bool:
    return settings.model.name in MULTISCALE_MODELS and not settings.extends_model(symbol)


class Surroundings(NamedTuple):
    """The tables that every family works beside."""

    schedule: Schedule
    season: TimeOfDay
    levels: VarianceLevels
    measurer: Measurer


class LiveFamily(SeriesTable, ABC):
    """`filters` are always those of the batch's symbols, in its order."""

    @abstractmethod
    def new_model(self, symbol: str, row: int) -> Model: ...

    @abstractmethod
    def columns_of(self, row: int) -> tuple[Sequence[object], Sequence[object]]:
        """The measures and the regressors that a symbol's window holds."""

    @abstractmethod
    def cross_gaps(self, batch: Closing, filters: Sequence[RefittedFilter], places: Ints) -> None:
        """Show the filters at these places the return over the gap, and learn its variance."""

    @abstractmethod
    def step(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        """Show the filters the interval. Returns the returns (n,) as they saw them."""

    @abstractmethod
    def variances(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        """The fields of `Variances` (n, 4), with NaN until there is a filter."""

    @abstractmethod
    def project(
        self,
        rows: Ints,
        filters: Sequence[RefittedFilter],
        outlook: Outlook,
        out: Projections,
        levels: Floats,
    ) -> None:
        """Fill in the forecasts, at these confidence `levels`, of filters that have started."""
