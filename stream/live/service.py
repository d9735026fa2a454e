"""The live service: serve HTTP, learn from history, then run the feed until told to stop."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path

from volmon.consumers.brokers.backoff import run_beside
from volmon.stream.delivery.dispatcher import Dispatcher
from volmon.stream.live.reload import follow_settings, report_plans
from volmon.stream.live.runtime import Runtime
from volmon.stream.live.unmatched import warn_of_unmatched
from volmon.stream.live.wiring import mqtt_sink_options, open_bridge, open_feed
from volmon.stream.replaying.driver import Driver
from volmon.stream.replaying.files import open_files
from volmon.stream.settings.sections import Settings
from volmon.stream.sinks.registry import open_sinks
from volmon.stream.state.store import StateRecords, StateStore
from volmon.stream.status.feed_warnings import LOOK_EVERY_S, FeedWarnings
from volmon.stream.status.latest import LatestValues
from volmon.stream.status.prometheus import Metrics
from volmon.stream.status.protocols import SourceStatus
from volmon.stream.status.supervision import supervised
from volmon.stream.web.server import Health, serving

log = logging.getLogger(__name__)

_STUCK_S = 900.0  # A backlog's step can wait on hundreds of refits.

Progress = Callable[[float], None] | None


async def serve(
    runtime: Runtime, stop: asyncio.Event, config: Path | None, on_history: Progress
) -> None:
    """Run until `stop` is set. Rules and portfolios are reloaded whenever `config` changes."""

    def stuck() -> str | None:
        waited_s = runtime.longest_wait_s
        return f"one step has run for {waited_s:.0f} s" if waited_s > _STUCK_S else None

    settings = runtime.settings
    latest = runtime.latest
    metrics = runtime.metrics
    health = Health(stuck, lambda: stuck() or _unready(metrics.source))
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(runtime.close)
        sinks = await stack.enter_async_context(open_sinks(settings, mqtt_sink_options(settings)))
        runtime.queues = sinks.queues
        runtime.dispatcher = Dispatcher(sinks.alerts)
        metrics.queues = [*runtime.dispatcher.couriers, *sinks.queues]
        ledger = runtime.dispatcher.ledger if sinks.alerts else None
        address = await stack.enter_async_context(
            serving(settings.http, latest, metrics, health, ledger)
        )
        log.info("Serving %s and %smetrics", address, address)
        helpers = [
            supervised("feed warnings", partial(_warn_of_feed, runtime)),
            supervised("unmatched rules", partial(warn_of_unmatched, runtime)),
            supervised("rule reloads", partial(follow_settings, config, runtime)),
        ]
        report_plans(runtime.plans, None, runtime)
        await run_beside(_run_feed(runtime, stop, on_history), helpers)


async def _run_feed(runtime: Runtime, stop: asyncio.Event, on_history: Progress) -> None:
    if runtime.settings.history:
        runtime.primed = await asyncio.to_thread(_prime, runtime, stop, on_history)
    if not stop.is_set():
        with open_feed(runtime) as feed:
            runtime.metrics.source = feed
            await feed.run(stop)


async def _warn_of_feed(runtime: Runtime) -> None:
    warnings = FeedWarnings(runtime.latest)
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        source = runtime.metrics.source
        warnings.look(is_silent=bool(source and source.silent))


async def serve_bridge(settings: Settings, stop: asyncio.Event) -> None:
    latest = LatestValues()
    metrics = Metrics(latest)
    health = Health(unready=lambda: _unready(metrics.source))
    async with serving(settings.http, latest, metrics, health) as address:
        log.info("Serving %smetrics", address)
        with open_bridge(settings) as bridge:
            metrics.source = bridge
            await bridge.run(stop)
    log.info("Forwarded %d messages.", bridge.forwarded)


def _unready(feed: SourceStatus | None) -> str | None:
    if feed is None:
        return "starting"
    if not feed.connected:
        return "not connected to the broker"
    return None if feed.ready else "restoring state, or unable to publish"


def _prime(runtime: Runtime, stop: asyncio.Event, on_progress: Progress) -> StateRecords:
    """The state learned from the history files. They publish nothing and add to no total."""
    with Driver(runtime.settings, runtime.plans) as driver:
        files = open_files(runtime.settings.history, runtime.settings)
        for batch in takewhile(lambda _: not stop.is_set(), driver.read(files, on_progress)):
            driver.monitor.process(batch)
        for note in files.description() + files.warnings() + driver.monitor.warnings:
            log.info("History: %s", note)
        changes = StateStore(driver.monitor).changes()
    if on_progress:
        on_progress(1.0)
    log.info("Primed %d symbols from history.", len(driver.monitor.symbols))
    return {key: value for key, value in changes.items() if value is not None}
