"""The state of a portfolio. What belongs to a holding is kept by name, as the others may change."""

import msgspec
import numpy as np

from volmon.engine.calibration.calibrator import Calibrator
from volmon.engine.numerics.arrays import Ints
from volmon.stream.portfolios.portfolio import Portfolio
from volmon.stream.portfolios.records import Holding, Positions
from volmon.stream.settings.sections import Settings
from volmon.stream.state import symbol as model
from volmon.stream.state.codec import DamagedStateError, Values
from volmon.stream.state.fields import array, dump, load

_BOOK = ("forecast_end_ns", "quiet", "closes")


class _Lists(msgspec.Struct):
    declared: dict[str, float]  # in the settings, which also gives the order of the arrays
    in_money: bool
    newest: dict[str, int]
    absent: list[str]
    pending: list[Positions]
    waiting: list[Holding]


def dump_book(book: Portfolio, settings: Settings) -> Values:
    queue = book.aligner
    composition = book.positions
    lists = _Lists(
        settings.portfolios[book.name].amounts,
        composition.in_money,
        queue.newest,
        sorted(queue.absent),
        composition.pending,
        [report for reports in queue.waiting.values() for report in reports.values()],
    )
    # As an array it is stored in pages, so that its size has no limit.
    text = msgspec.json.encode(lists)
    values: Values = {"lists": np.frombuffer(text + b" " * (-len(text) % 8), "<i8")}
    values |= dump("book", book, _BOOK) | dump("queue", queue, ("closed_until",))
    values |= dump("composition", composition, ("amounts",))
    values |= dump("marks", book.returns, ("owed", "unseen"))
    values |= dump("forecasts", book.forecasts, ("table", "seen"))
    values |= dump("correlations", book.correlations, ("sums",))
    return values | model.dump_judgement(book.forecaster, book.level, book.breaches, book.alerts)


def load_book(
    book: Portfolio, values: Values, settings: Settings, changed: list[str]
) -> str | None:
    """Keep what still applies, and return the main reason why something does not."""
    try:
        text = array(values, "lists", (None,), np.int64).astype("<i8").tobytes()
        lists = msgspec.json.decode(text, type=_Lists)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise DamagedStateError(f"its lists can't be decoded: {error}") from None
    model.load_alerts(book.alerts, values)
    load("queue", book.aligner, ("closed_until",), values)
    names = list(lists.declared)
    declared = settings.portfolios[book.name].amounts
    new = np.array([i for i, name in enumerate(book.holdings) if name in names], np.int64)
    old = np.array([names.index(book.holdings[i]) for i in new], np.int64)
    if lists.in_money and book.positions.in_money:
        # An amount that was edited in the settings is newer than any update.
        amounts = array(values, "composition.amounts", (len(names),))
        for i, j in zip(new, old, strict=True):
            if declared[names[j]] == lists.declared[names[j]]:
                book.positions.amounts[i] = amounts[j]
        book.positions.pending = lists.pending
    if "time" in changed:
        return "time"
    _load_holdings(book, values, lists, new, old, same_levels="levels" not in changed)
    load("book", book, _BOOK, values)
    if (lists.declared, lists.in_money) != (declared, book.positions.in_money):
        book.forecast_end_ns = 0
        return "holdings"
    load("level", book.level, model.LEVEL, values)
    load("calibrator", book.forecaster.calibrator, Calibrator.STATE, values)
    if "levels" not in changed:
        model.load_limits(book.forecaster, book.breaches, values, len(settings.risk.confidences))
    return next(iter(changed), None)


def _load_holdings(
    book: Portfolio, values: Values, lists: _Lists, new: Ints, old: Ints, same_levels: bool
) -> None:
    size = len(lists.declared)
    queue = book.aligner
    for name in "owed", "unseen":
        getattr(book.returns, name)[new] = array(values, f"marks.{name}", (size,))[old]
    sums = array(values, "correlations.sums", (2, size, size))
    book.correlations.sums[:, new[:, None], new] = sums[:, old[:, None], old]
    if same_levels:
        table = array(values, "forecasts.table", (size, book.forecasts.table.shape[1]))
        book.forecasts.table[new] = table[old]
        book.forecasts.seen[new] = array(values, "forecasts.seen", (size,), np.int64)[old]
    for report in lists.waiting:
        if report.holding in queue.newest:
            queue.add(report)
    queue.newest.update((name, ns) for name, ns in lists.newest.items() if name in queue.newest)
    queue.absent = set(lists.absent) & queue.newest.keys()
