"""One symbol's filter, kept current by refits on its rolling window."""

import logging
from concurrent.futures import Executor, Future
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.refit import Refit
from volmon.stream.estimation.models import Filter, Model
from volmon.stream.estimation.observations import RETURN
from volmon.stream.estimation.opening import starts_far_off
from volmon.stream.estimation.refit_pool import collect, start
from volmon.stream.estimation.window import Window
from volmon.stream.messages import Diagnostics, Estimate, Fit
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.units import to_datetime

log = logging.getLogger(__name__)

_FIRST_REFIT = 60  # observations


class WhenDue(Enum):
    """What becomes of a refit whose time has come."""

    WAIT = auto()
    TAKE_IF_READY = auto()
    LEAVE = auto()  # for a later close, since this one's messages are not published


class RefitRequest(NamedTuple):
    """A refit under way. With the window, this is enough to ask for it again after a restart."""

    end_ns: int
    window_count: int  # it sees the window up to this observation
    due: int  # the interval count at which it takes effect


class RefittedFilter:
    """Until its first refit is accepted, the filter runs on typical intraday parameters."""

    def __init__(self, symbol: str, model: Model, settings: Settings, executor: Executor) -> None:
        self.symbol = symbol
        self._settings = settings
        self._executor = executor
        self.model = model
        # While a refit is under way, each interval may add a row for itself and one for a gap.
        self.window = Window(settings.refit.window + 2 * settings.refit.delay, model.width)
        self.filter: Filter | None = None
        self.fit_id: str | None = None
        self.warm: Floats | None = None  # where the next refit's sampler starts
        self.request: RefitRequest | None = None
        self._future: Future[Refit[Any]] | None = None
        self.first_row = 0  # Earlier rows lie before a break, and no longer apply.
        self.intervals = 0
        self.informative = 0  # observations that held a return or a measure
        self.next_refit = _FIRST_REFIT  # in informative observations

    def take(self, row: Floats, key: int) -> bool:
        """Add a row to the window. Returns whether the caller is to step the filter by it."""
        self.window.append(row)
        informs = self.model.informs(row)
        self.informative += informs
        # The first guess of the level rests on one observation, so it is made again as they double.
        guesses = self.fit_id is None and self.informative in (1, 2, 4, 8, 16, 32)
        if self.fit_id is None and self.request is None and self.model.supersedes(row):
            self.first_row = self.window.count - 1
            guesses = True
        if informs and (guesses or self.filter is None):
            self._leave_stray_first_return()
            self._begin(key)
            return False
        return self.filter is not None

    def skip(self, intervals: int, key: int) -> None:
        if self.filter:
            self.filter.skip(intervals, key)

    def end_interval(self, end_ns: int, when_due: WhenDue) -> Fit | None:
        """Ask for a refit or take one in, as due."""
        self.intervals += 1
        if self.request is None:
            if self.informative >= self.next_refit:
                due = self.intervals + self._settings.refit.delay
                self.submit(RefitRequest(end_ns, self.window.count, due))
            return None
        if self.intervals < self.request.due or when_due == WhenDue.LEAVE:
            return None
        request = self.request
        self.request = None
        return self._settle(request, end_ns, when_due == WhenDue.WAIT)

    def submit(self, request: RefitRequest) -> None:
        """Start a refit on the window as it was when the request was made."""
        self.request = request
        rows = self.window.between(self._first_of(request), request.window_count)
        key = derive_key(self._settings.seed, self.symbol, request.end_ns, "refit")
        self._future = start(self._executor, self.model.refit(rows, self.filter, self.warm, key))

    def cancel(self) -> None:
        if self._future:
            self._future.cancel()

    def start_over(self) -> None:
        """Begin another model on the window so far, and refit it at once."""
        self._begin(derive_key(self._settings.seed, self.symbol, self.window.count))
        self.next_refit = _FIRST_REFIT

    def _begin(self, key: int, before: Filter | None = None) -> None:
        """Start a filter on typical parameters, at the level of the window so far."""
        rows = self.window.between(self.first_row, self.window.count)
        self.filter = self.model.begin(rows, key, before) or self.filter

    def _leave_stray_first_return(self) -> None:
        """A bar has one price, so a first price that is far off shows only in the later bars."""
        if self.first_row or self.window.count > len(self.window.rows):
            return
        returns = self.window.between(0, self.window.count)[:, RETURN]
        seen = np.flatnonzero(np.isfinite(returns))
        if starts_far_off(returns[seen]):
            log.warning("The first return of %r is far off, and is left out.", self.symbol)
            self.first_row = seen.item(0) + 1

    def leave_past(self, rows: int, key: int) -> None:
        """Volatility has left its level. Begin again from the last rows, and refit at once."""
        self.first_row = self.window.count - rows
        self._begin(key, self.filter)
        self.cancel()
        self.request = None
        self.next_refit = self.informative

    def _settle(self, request: RefitRequest, end_ns: int, wait: bool) -> Fit:
        """Adopt a refit's draws if they are sound, and describe it either way."""
        result, problem = self._collect(wait)
        fit_id = f"{to_datetime(request.end_ns):%Y%m%dT%H%M%SZ}"
        if result and not problem:
            key = derive_key(self._settings.seed, self.symbol, end_ns, "restart")
            unseen = self.window.between(request.window_count, self.window.count)
            try:
                self.filter = self.model.adopt(self.filter, result.draws, unseen, key)
            except ValueError as error:
                problem = str(error)
            else:
                self.fit_id = fit_id
                self.warm = result.warm
        self.next_refit = self._next_refit(accepted=not problem)
        parameters = result.parameters if result else {}
        return Fit(
            symbol=self.symbol,
            fit_id=fit_id,
            at=to_datetime(end_ns),
            model=self.model.name,
            parameters={name: Estimate(*map(float, row)) for name, row in parameters.items()},
            diagnostics=Diagnostics(
                request.window_count - self._first_of(request),
                float(result.min_ess) if result else None,
                float(result.max_rhat) if result else None,
                problem,
            ),
            accepted=not problem,
        )

    def _first_of(self, request: RefitRequest) -> int:
        """The first row that a refit sees."""
        return max(request.window_count - self._settings.refit.window, self.first_row)

    def _collect(self, wait: bool) -> tuple[Refit[Any] | None, str | None]:
        """The refit's result, if it has one, and the problem with it, if any."""
        future = self._future
        self._future = None
        found = collect(future, self._executor, wait, self.symbol)
        return found.result, found.result.problem if found.result else found.problem

    def _next_refit(self, accepted: bool) -> int:
        """Whenever the data have doubled, then at a steady pace, each symbol in its own turn."""
        every = self._settings.refit.every
        if not accepted:
            return self.informative + min(every, max(every // 4, _FIRST_REFIT))
        if self.informative < every:
            return 2 * self.informative
        if self.first_row and (since_break := self.window.count - self.first_row) < every:
            return self.informative + max(since_break, _FIRST_REFIT)
        turn = derive_key(self.symbol) % every
        return self.informative + (turn - self.informative - 1) % every + 1
