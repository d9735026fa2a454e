"""Why a replay gave no volatility, or an absurd one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from volmon.consumers.decoding.columns import listed
from volmon.stream.messages import Message, Volatility
from volmon.stream.status.latest import Totals

# Annualized, on average over a symbol's intervals. Pegged currencies and new coins lie within.
_LOWEST_BELIEVABLE = 1e-4
_HIGHEST_BELIEVABLE = 10.0
_MOST_NAMED = 5


@dataclass(slots=True)
class _Tally:
    intervals: int = 0
    moves: int = 0  # intervals with a return that is not zero
    estimates: int = 0
    volatility: float = 0.0  # the sum of the estimates
    is_fitted: bool = False


class ReplayOutcome:
    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}

    def see(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Volatility):
                tally = self._tallies.setdefault(message.symbol, _Tally())
                tally.intervals += 1
                tally.moves += bool(message.log_return)
                tally.estimates += message.volatility is not None
                tally.volatility += message.volatility or 0.0
                tally.is_fitted = message.fit_id is not None

    def warnings(self, totals: Totals) -> list[str]:
        if not self._tallies:
            return [f"There is no volatility: {_why_no_interval(totals)}."]
        symbols: dict[str, list[str]] = {}
        for symbol, tally in self._tallies.items():
            if problem := _problem(tally):
                symbols.setdefault(problem, []).append(symbol)
        return [problem.format(_named(names)) for problem, names in symbols.items()]

    def notes(self) -> list[str]:
        early = [
            name for name, each in self._tallies.items() if each.estimates and not each.is_fitted
        ]
        note = (
            f"The model of {_named(early)} was not fitted yet, so its figures are rough and marked"
            " warming_up. A first fit takes about 60 intervals with moving prices."
        )
        return [note] * bool(early)


def _why_no_interval(totals: Totals) -> str:
    left_out = Counter(totals.rejected) + Counter(outside_hours=totals.outside_hours)
    if not left_out:
        return "no interval had a tick"
    ((reason, count),) = left_out.most_common(1)
    if reason == "outside_hours":
        return f"{count:,} ticks were outside trading hours. Check --calendar and --timezone"
    return f"{count:,} ticks were refused as {reason}. volmon inspect shows an example"


def _problem(tally: _Tally) -> str | None:
    """With a place for the symbols' names."""
    if not tally.estimates and tally.intervals < 3:
        return "There is no volatility for {}: the prices span too few intervals."
    if not tally.estimates and not tally.moves:
        return "There is no volatility for {}: the price never moves. Check its column."
    if not tally.estimates:
        return "There is no volatility for {}: too few intervals in a row have a price."
    mean = tally.volatility / tally.estimates
    if mean > _HIGHEST_BELIEVABLE:
        return (
            f"The volatility of {{}} averages over {_HIGHEST_BELIEVABLE:.0%} a year. The prices may"
            " be sizes, or those of several instruments, or the stamps may be in too small a unit:"
            " check them with volmon inspect."
        )
    if mean < _LOWEST_BELIEVABLE:
        return (
            f"The volatility of {{}} averages under {_LOWEST_BELIEVABLE:.2%} a year. The prices may"
            " be stale, or be stamps or ids: check them with volmon inspect."
        )
    return None


def _named(symbols: list[str]) -> str:
    more = len(symbols) - _MOST_NAMED
    return listed(symbols[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
