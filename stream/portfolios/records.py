"""What a portfolio is told, keyed by its name. On Kafka these travel on `<prefix>.holdings`."""

from datetime import datetime
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct, field

from volmon.consumers.decoding.json import JSON_ERRORS
from volmon.engine.numerics.arrays import Floats
from volmon.stream.estimation.result import IntervalResult
from volmon.stream.intake.grid import cell_length_ns
from volmon.stream.messages import Message, Status, Volatility
from volmon.stream.timing.units import MINUTE_NS

TOPIC = "holdings"
_MOST_STEPS = 6

Money = Annotated[float, Meta(gt=-1e18, lt=1e18)]
Multiplier = Annotated[float, Meta(gt=0, lt=1e18)]


class Holding(Message, frozen=True, kw_only=True, tag=True):
    """One closed interval of one holding. `symbol` is the portfolio."""

    stream = TOPIC

    symbol: str
    holding: str
    end_ns: int
    status: Status
    log_return: float | None
    overnight_return: float | None
    steps: list[float]  # the returns within the interval
    forecast: list[float] | None  # a flat `RawForecast`
    alive: bool = False  # it traded, or its silence is no surprise
    price: float | None = None

    def followed_by(self, later: "Holding") -> "Holding":
        """Two of a holding's intervals that end in one of its portfolio's."""

        def total(first: float | None, second: float | None) -> float | None:
            return None if first is None and second is None else (first or 0.0) + (second or 0.0)

        return msgspec.structs.replace(
            later,
            log_return=total(self.log_return, later.log_return),
            overnight_return=total(self.overnight_return, later.overnight_return),
            steps=[],
        )


class Positions(Message, frozen=True, kw_only=True, tag=True):
    """New amounts of money, or quantities, for some of a portfolio's holdings."""

    stream = TOPIC

    symbol: str
    from_ns: int
    positions: dict[str, Money]
    quantities: dict[str, Money] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)
    multipliers: dict[str, Multiplier] = field(default_factory=dict)

    def merged(self, later: "Positions") -> "Positions":
        restated = later.positions.keys() | later.quantities.keys()
        return msgspec.structs.replace(
            later,
            positions={k: v for k, v in self.positions.items() if k not in restated}
            | later.positions,
            quantities={k: v for k, v in self.quantities.items() if k not in restated}
            | later.quantities,
            currencies=self.currencies | later.currencies,
            multipliers=self.multipliers | later.multipliers,
        )


PortfolioInput = Holding | Positions


class _Update(Struct, forbid_unknown_fields=True):
    portfolio: str
    positions: dict[str, Money] = field(default_factory=dict)
    quantities: dict[str, Money] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)
    multipliers: dict[str, Multiplier] = field(default_factory=dict)
    ts: Annotated[datetime, Meta(tz=True)] | None = None


decode_record = msgspec.json.Decoder(PortfolioInput).decode
_decode_update = msgspec.json.Decoder(_Update).decode


def read_update(payload: bytes) -> Positions | str:
    """A user's message of positions, or what is wrong with it."""
    try:
        update = _decode_update(payload)
    except JSON_ERRORS as error:
        return str(error)
    from_ns = min(max(round(update.ts.timestamp() * 1e6), 0) * 1000, 2**63 - 1) if update.ts else 0
    if both := update.positions.keys() & update.quantities.keys():
        return f"{min(both)!r} has both an amount and a quantity"
    described = update.currencies.keys() | update.multipliers.keys()
    if idle := described - update.positions.keys() - update.quantities.keys():
        return f"{min(idle)!r} has a currency or a multiplier, but no amount or quantity"
    return Positions(
        symbol=update.portfolio,
        from_ns=from_ns,
        positions=update.positions,
        quantities=update.quantities,
        currencies=update.currencies,
        multipliers=update.multipliers,
    )


def step_count(interval_ns: int) -> int:
    """Equal steps of a minute or more, since prices follow one another with a lag."""
    cells = interval_ns // cell_length_ns(interval_ns)
    most = max(min(_MOST_STEPS, interval_ns // MINUTE_NS), 1)
    return next(count for count in range(most, 0, -1) if cells % count == 0)


def to_holding(
    result: IntervalResult,
    end_ns: int,
    interval_ns: int,
    log_prices: Floats,
    forecast: list[float] | None,
) -> Holding:
    """The report of a closed interval. The caller sets `symbol` to each portfolio's name."""
    closed = result.volatility
    cells = interval_ns // cell_length_ns(interval_ns)
    count = step_count(interval_ns)
    priced = np.flatnonzero(np.isfinite(log_prices))
    steps = np.zeros(count)
    if len(priced):
        latest = np.searchsorted(priced, np.arange(count + 1) * (cells // count), side="right") - 1
        steps = np.diff(log_prices[priced[np.maximum(latest, 0)]])
    return Holding(
        symbol="",
        holding=closed.symbol,
        end_ns=end_ns,
        status=closed.status,
        log_return=closed.log_return,
        overnight_return=closed.overnight_return,
        steps=steps.tolist(),
        forecast=forecast,
        alive=not result.untraded or bool(result.pace and result.pace.lull),
        price=closed.price,
    )


def to_introduction(last: Volatility, forecast: list[float] | None) -> Holding:
    """For a portfolio that has just taken a symbol in: its price and its risk, with no return."""
    return Holding(
        symbol="",
        holding=last.symbol,
        end_ns=round(last.end.timestamp() * 1e6) * 1000,
        status=last.status,
        log_return=None,
        overnight_return=None,
        steps=[],
        forecast=forecast,
        price=last.price,
    )
