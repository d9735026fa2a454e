"""Each symbol's ticks through a monitor of its own, in local processes or on Dask."""

import contextlib
import importlib.util
import itertools
import multiprocessing
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from typing import IO, NamedTuple

import numpy as np
from msgspec import structs

from volmon.consumers.batch import TickBatch, concatenate
from volmon.consumers.errors import InputError
from volmon.consumers.files import TickFiles, spool
from volmon.consumers.files.merge import merge_keys
from volmon.engine.backtest.rivals import RIVALS, Rival
from volmon.stream.backtest.alerts import AlertRecorder, rules_on_grid
from volmon.stream.backtest.portfolio import score_portfolio
from volmon.stream.backtest.results import Scored
from volmon.stream.backtest.scoring import FEWEST_OUTCOMES, Levels, score
from volmon.stream.backtest.targets import make_sample
from volmon.stream.backtest.trace import ForecastTrace, Recorder
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.estimation.refit_pool import open_refits
from volmon.stream.messages import Message
from volmon.stream.portfolios.book import BookContext
from volmon.stream.portfolios.plans import Plans, load_plans
from volmon.stream.portfolios.records import Holding
from volmon.stream.portfolios.stage import PortfolioStage
from volmon.stream.replaying.driver import slices
from volmon.stream.replaying.outcome import ReplayOutcome
from volmon.stream.settings.schedule import Schedules
from volmon.stream.settings.sections import PortfolioSettings, Settings
from volmon.stream.status.latest import Totals

Progress = Callable[[float], None]

_HOLDER = " "  # No symbol has this name.


class Job(NamedTuple):
    symbol: str
    ticks: TickBatch  # its own, and those of outside series
    settings: Settings
    levels: Levels
    warm_up_days: int
    is_held: bool  # by some portfolio


class Done(NamedTuple):
    symbol: str
    scored: Scored | None
    rejected: Counter[str]
    warnings: list[str]
    reports: Sequence[Holding] = ()  # to portfolios
    trace: ForecastTrace | None = None  # of a holding


def available_rivals() -> dict[str, Rival]:
    return {n: r for n, r in RIVALS.items() if n != "garch" or importlib.util.find_spec("arch")}


def for_scoring(settings: Settings, levels: Levels) -> Settings:
    return structs.replace(
        settings,
        alerts=(),
        default_alerts=False,
        risk=structs.replace(settings.risk, confidences=tuple(levels.grid.tolist())),
        refit=structs.replace(settings.refit, dask=None),
    )


def run_job(job: Job, on_progress: Progress | None = None) -> Done:
    # A symbol reports once, to a stand-in for all its portfolios, whose files stay unread here.
    holder = {_HOLDER: PortfolioSettings(weights={job.symbol: 1.0})} if job.is_held else {}
    settings = structs.replace(for_scoring(job.settings, job.levels), portfolios=holder)
    with open_refits(settings) as refits:
        monitor = MonitorCore(settings, refits, keeps_books=False)
        monitor.follow(rules_on_grid(job.settings, job.levels))
        done = 0
        recorder = Recorder(job.symbol, len(monitor.schedule.horizon_names), len(job.levels.grid))
        schedule = monitor.schedules.of(job.symbol)
        alerts = AlertRecorder(job.symbol, schedule)

        outcome = ReplayOutcome()

        def record(messages: list[Message]) -> None:
            recorder.take(messages)
            alerts.take(messages)
            outcome.see(messages)

        for part in slices(job.ticks):
            record(monitor.process(part))
            done += len(part)
            if on_progress:
                on_progress(0.99 * done / len(job.ticks))
        record(monitor.finish())
    trace = recorder.finish()
    scored = None
    if np.isfinite(trace.returns).sum() > 2 * FEWEST_OUTCOMES:
        sample = make_sample(trace, schedule, job.warm_up_days)
        scored = score(trace, sample, available_rivals(), job.levels)
        scored.score.alerts = alerts.finish(job.ticks)
    reports = [record for record in monitor.take_forwarded() if isinstance(record, Holding)]
    totals = Totals(outside_hours=monitor.counts["outside_hours"], rejected=monitor.rejected)
    warnings = monitor.warnings + outcome.warnings(totals)
    return Done(job.symbol, scored, monitor.rejected, warnings, reports, trace if reports else None)


def run_all(
    files: TickFiles, settings: Settings, warm_up_days: int, workers: int, on_progress: Progress
) -> Iterator[Done]:
    """Yield the reader's refusals under an empty name, then each symbol, then each portfolio."""
    levels = Levels.around(settings.risk.confidences)
    plans = load_plans(settings)
    held = {}
    for done in _run_symbols(files, plans, warm_up_days, workers, on_progress):
        if done.trace:
            held[done.symbol] = done.trace, done.reports
        yield done._replace(reports=(), trace=None)
    scored = for_scoring(settings, levels)
    with open_refits(scored) as refits:
        context = BookContext(scored, Schedules(scored), rules_on_grid(settings, levels), refits)
        for name, plan in plans.books.items():
            if missing := ", ".join(sorted(set(plan.symbols) - held.keys())):
                yield Done(name, None, Counter(), [f"{name} has no prices for {missing}."])
            elif plan.symbols:
                traces, reports = zip(*map(held.__getitem__, plan.symbols), strict=True)
                scoring = PortfolioStage(plans, context), levels, warm_up_days, available_rivals()
                book = score_portfolio(name, traces, reports, *scoring)
                yield Done(name, book, Counter(), [*plans.notes, *(book.notes if book else ())])


def _run_symbols(
    files: TickFiles, plans: Plans, warm_up_days: int, workers: int, on_progress: Progress
) -> Iterator[Done]:
    """Only the running jobs' ticks are in memory."""
    settings = plans.settings
    held = {symbol for plan in plans.books.values() for symbol in plan.symbols}
    levels = Levels.around(settings.risk.confidences)
    outside = {use.series for use in settings.outside}
    with tempfile.TemporaryFile() as file, contextlib.ExitStack() as stack:
        offsets, refused = _spool_by_symbol(files, file, settings.limits.symbols)
        yield Done("", None, refused, [])
        names = sorted(offsets.keys() - outside)
        shared = [offset for name in outside for offset in offsets.get(name, [])]
        jobs = (
            Job(
                name,
                _gather(file, offsets[name], shared),
                settings,
                levels,
                warm_up_days,
                name in held,
            )
            for name in names
        )
        if not settings.refit.dask and min(workers, len(names)) <= 1:
            for number, job in enumerate(jobs):
                yield run_job(job, lambda share: on_progress((number + share) / len(names)))  # noqa: B023
            return
        pool = stack.enter_context(_open_pool(settings, min(workers, len(names))))
        for number, done in enumerate(_in_parallel(pool, jobs, 2 * workers), 1):
            on_progress(number / len(names))
            yield done


def _spool_by_symbol(
    files: TickFiles, file: IO[bytes], most: int
) -> tuple[dict[str, list[int]], Counter[str]]:
    offsets: dict[str, list[int]] = defaultdict(list)
    refused: Counter[str] = Counter()
    for batch in files.batches():
        refused.update(refusal.reason for refusal in batch.refusals)
        order = np.argsort(batch.codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(batch.codes[order])) + 1):
            if len(rows):
                part = batch.take(rows).without_unused_symbols()
                offsets[part.symbols[0]].append(spool.put(file, part))
        if len(offsets) > most:
            raise InputError(f"The files have over {most:,} symbols: raise limits.symbols.")
    return offsets, refused


def _gather(file: IO[bytes], own: list[int], shared: list[int]) -> TickBatch:
    ticks = concatenate(list(spool.get(file, shared + own)))
    if not shared:
        return ticks
    keys = np.empty(len(ticks), np.int64)
    for code in range(len(ticks.symbols)):
        keys[ticks.codes == code] = merge_keys(ticks.ts_ns[ticks.codes == code])
    return ticks.take(np.argsort(keys, kind="stable"))


@contextlib.contextmanager
def _open_pool(settings: Settings, workers: int) -> Iterator[Executor]:
    if settings.refit.dask:
        with open_refits(settings) as cluster:
            yield cluster
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _in_parallel(pool: Executor, jobs: Iterator[Job], at_once: int) -> Iterator[Done]:
    running: set[Future[Done]] = set()
    while True:
        for job in itertools.islice(jobs, at_once - len(running)):
            running.add(pool.submit(run_job, job))
        if not running:
            return
        finished, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in finished)
