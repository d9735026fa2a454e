"""What a portfolio holds, and the changes to it that are not yet due."""

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.stream.portfolios.records import Positions
from volmon.stream.settings.sections import PortfolioSettings

MOST_PENDING = 1000


class HeldPositions:
    """Amounts stay as they were last stated: they don't drift with prices."""

    def __init__(self, portfolio: PortfolioSettings) -> None:
        self.holdings = tuple(portfolio.amounts)
        self.in_money = portfolio.positions is not None
        self.amounts = np.array(list(portfolio.amounts.values()), np.float64)
        self.pending: list[Positions] = []

    @property
    def exposure(self) -> float | None:
        return float(np.abs(self.amounts).sum()) if self.in_money else None

    @property
    def weights(self) -> Floats:
        return self.amounts / (self.exposure or 1.0)

    def expect(self, update: Positions) -> bool:
        """Keep a change until it is due, or return False if too many wait."""
        if self.pending and (last := self.pending[-1]).from_ns == update.from_ns:
            last.positions.update(update.positions)  # Changes for one moment are merged.
        elif len(self.pending) < MOST_PENDING:
            self.pending.append(update)
        else:
            return False
        return True

    def apply_until(self, end_ns: int) -> bool:
        """Apply the changes that are due, and return whether any amount changed."""
        before = self.amounts.copy()
        for update in sorted(self.pending, key=lambda each: each.from_ns or end_ns):
            for place, name in enumerate(self.holdings if update.from_ns <= end_ns else ()):
                self.amounts[place] = update.positions.get(name, self.amounts[place])
        self.pending = [update for update in self.pending if update.from_ns > end_ns]
        return bool((before != self.amounts).any())
