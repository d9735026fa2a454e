"""The state of a portfolio. It is loaded as it was stored, and then follows its present plan."""

import msgspec
import numpy as np

from volmon.engine.numerics.arrays import Ints
from volmon.engine.portfolio.correlation import Correlations
from volmon.engine.portfolio.factor_filter import FactorFilter, FactorParameters
from volmon.stream.estimation.filtering import RefitRequest
from volmon.stream.messages import Covariance
from volmon.stream.portfolios.book import Book
from volmon.stream.portfolios.factor_model import FactorModel
from volmon.stream.portfolios.lines import Line
from volmon.stream.portfolios.portfolio import Portfolio
from volmon.stream.portfolios.records import Holding, Positions
from volmon.stream.settings.sections import Settings
from volmon.stream.state import risk
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.latest import dump_latest, load_latest
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues


class _Lists(msgspec.Struct):
    """The names of these fields are stored: they are `schema.BOOK_LISTS`."""

    symbols: list[str]
    lines: dict[str, Line]
    declared: dict[str, float]
    terms: dict[str, Line]
    digest: str
    in_money: bool
    currency: str | None
    newest: dict[str, int]
    absent: list[str]
    pending: list[Positions]
    waiting: list[Holding]


def dump_book(portfolio: Portfolio) -> Values:
    book = portfolio.book
    return {
        "lists": _dump_lists(book),
        "book.forecast_end_ns": portfolio.forecast_end_ns,
        "book.quiet": portfolio.quiet,
        "book.closes": portfolio.closes,
        "queue.closed_until": book.aligner.closed_until,
        "marks.prices": book.prices,
        "marks.late_prices": book.late_prices,
        "marks.late": book.late,
        "marks.owed": book.returns.owed,
        "marks.unseen": book.returns.unseen,
        "forecasts.table": book.forecasts.table,
        "forecasts.seen": book.forecasts.seen,
        "profits.day": book.profits.day,
        "profits.earned": book.profits.earned,
        "profits.returns": book.profits.returns,
        "profits.past_days": book.profits.past_days,
        "profits.past_returns": book.profits.past_returns,
        **_dump_correlations(book.correlations),
        **risk.dump_risk(portfolio.forecaster, portfolio.level, portfolio.breaches, 0),
        **risk.dump_alerts(portfolio.alerts),
        **dump_latest(portfolio.latest),
    }


def load_book(
    portfolio: Portfolio, stored: StoredValues, settings: Settings, changed: list[str]
) -> str | None:
    """Keep what still applies, and return the main reason why something does not."""
    book = portfolio.book
    plan = book.positions.plan
    lists = _load_lists(stored)
    risk.load_alerts(portfolio.alerts, stored)
    book.start_over(lists.symbols, has_factors="factors.loadings" in stored)
    book.aligner.closed_until = stored["queue.closed_until"]
    _load_positions(book, lists)
    if "time" not in changed:
        _load_holdings(book, stored, same_forecasts={"levels", "horizons"}.isdisjoint(changed))
        book.aligner.resume(lists.newest, lists.waiting, lists.absent)
        portfolio.quiet = stored["book.quiet"]
        portfolio.closes = stored["book.closes"]
    portfolio.follow(plan)
    if (lists.declared, lists.in_money) != (plan.settings.amounts, plan.settings.in_money):
        book.positions.follow_plan(book.aligner.closed_until)
        book.resize(tuple(book.positions.symbols()) or book.symbols)
        return "time" if "time" in changed else "holdings"
    if "time" in changed:
        return "time"

    portfolio.forecast_end_ns = stored["book.forecast_end_ns"]
    tables = portfolio.forecaster, portfolio.level, portfolio.breaches
    risk.load_risk(*tables, 0, stored, same_confidences="levels" not in changed)
    portfolio.latest = [] if changed else load_latest(stored, Covariance)
    return next(iter(changed), None)


def _dump_lists(book: Book) -> Ints:
    """As an array the text is stored in pages, so that its size has no limit."""
    positions = book.positions
    lists = _Lists(
        symbols=list(book.symbols),
        lines=positions.lines,
        declared=positions.declared,
        terms=positions.terms,
        digest=positions.digest,
        in_money=positions.in_money,
        currency=positions.currency,
        newest=book.aligner.newest,
        absent=sorted(book.aligner.absent),
        pending=positions.pending,
        waiting=book.aligner.reports(),
    )
    text = msgspec.json.encode(lists)
    return np.frombuffer(text + b" " * (-len(text) % 8), "<i8")


def _load_lists(stored: StoredValues) -> _Lists:
    try:
        lists = msgspec.json.decode(stored["lists"].astype("<i8").tobytes(), type=_Lists)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"its lists can't be decoded: {error}") from None
    stored.require_size("holdings", len(set(lists.symbols)))
    stored.require_size("holdings", len(lists.symbols))
    return lists


def _load_positions(book: Book, lists: _Lists) -> None:
    positions = book.positions
    positions.lines = lists.lines
    positions.declared = lists.declared
    positions.terms = lists.terms
    positions.digest = lists.digest
    positions.in_money = lists.in_money
    positions.currency = lists.currency
    positions.pending = lists.pending


def _load_holdings(book: Book, stored: StoredValues, same_forecasts: bool) -> None:
    book.prices = stored["marks.prices"]
    book.late_prices = stored["marks.late_prices"]
    book.late = stored["marks.late"]
    book.returns.owed = stored["marks.owed"]
    book.returns.unseen = stored["marks.unseen"]
    book.profits.day = stored["profits.day"]
    book.profits.earned = stored["profits.earned"]
    book.profits.returns = stored["profits.returns"]
    book.profits.past_days = stored["profits.past_days"]
    book.profits.past_returns = stored["profits.past_returns"]
    _load_correlations(book.correlations, stored)
    if same_forecasts:
        stored.require_size("forecast_width", book.forecasts.table.shape[1])
        book.forecasts.table = stored["forecasts.table"]
        book.forecasts.seen = stored["forecasts.seen"]


def _dump_correlations(model: Correlations | FactorModel) -> Values:
    if isinstance(model, Correlations):
        return {"correlations.sums": model.sums}
    values = {f"factors.{name}": each for name, each in model.filter.parameters._asdict().items()}
    values |= {
        "factors.mean": model.filter.mean,
        "factors.variance": model.filter.variance,
        "factors.next_refit": model.next_refit,
        "window.rows": model.window.rows,
        "window.count": model.window.count,
    }
    request = model.request._asdict() if model.request else {}
    return values | {f"request.{name}": each for name, each in request.items()}


def _load_correlations(model: Correlations | FactorModel, stored: StoredValues) -> None:
    if isinstance(model, Correlations):
        model.sums = stored["correlations.sums"]
        return
    at = FactorParameters._make(stored[f"factors.{name}"] for name in FactorParameters._fields)
    stored.require_size("variances", sum(at.loadings.shape))
    model.filter = FactorFilter(at, stored["factors.mean"], stored["factors.variance"])
    model.next_refit = stored["factors.next_refit"]
    model.window.refill(stored["window.rows"], stored["window.count"])
    if "request.due" in stored:
        model.submit(RefitRequest._make(stored[f"request.{name}"] for name in RefitRequest._fields))
