"""What a symbol's estimation keeps outside the tables: its windows, and its refits under way."""

from concurrent.futures import Executor

from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.models import LIVE_REGIME_MODELS, Model
from volmon.stream.estimation.regimes import RegimeOverlay
from volmon.stream.settings.sections import Settings, matches


class SymbolModel:
    __slots__ = ("adjusted_days", "overlay", "refitted", "refitted_filters", "regime_source", "row")

    def __init__(
        self, symbol: str, row: int, model: Model, settings: Settings, executor: Executor
    ) -> None:
        self.row = row
        self.adjusted_days = tuple(each.date for each in settings.adjusting(symbol))
        self.refitted = RefittedFilter(symbol, model, settings, executor)
        self.refitted_filters = [self.refitted]
        self.overlay: RegimeOverlay | None = None
        self.regime_source: RefittedFilter | None = None
        if settings.model.name in LIVE_REGIME_MODELS:
            self.regime_source = self.refitted
        elif settings.regimes and matches(symbol, settings.regimes.symbols):
            self.overlay = RegimeOverlay(symbol, settings.regimes, settings, executor)
            self.regime_source = self.overlay.refitted
            self.refitted_filters.append(self.overlay.refitted)

    def cancel_refits(self) -> None:
        for refitted in self.refitted_filters:
            refitted.cancel()
