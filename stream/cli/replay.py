"""`volmon replay`."""

import logging
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import Config, Files

if TYPE_CHECKING:
    from volmon.stream.messages import Alert
    from volmon.stream.status.latest import LatestValues

_ALERTS_SHOWN = 15


class ResultFormat(StrEnum):
    JSONL = "jsonl"
    PARQUET = "parquet"
    CSV = "csv"
    HTML = "html"


@with_file_flags
def replay(
    flags: Flags,
    files: Files,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write a file for each stream.")],
    formats: Annotated[
        list[ResultFormat] | None,
        Option("--format", help="JSON lines by default, flat tables, or one page. Repeatable."),
    ] = None,
    config: Config = None,
) -> None:
    """Run files through the monitor and write its streams."""
    from volmon.stream.cli.signals import Stop

    stop = Stop()
    started = time.monotonic()

    from volmon.consumers.files.describing import describe
    from volmon.stream.alerts.compiling import compile_rules, unmatched
    from volmon.stream.cli import terminal
    from volmon.stream.replaying.driver import Driver
    from volmon.stream.replaying.files import open_for_replay
    from volmon.stream.replaying.first_run import watching_compilation
    from volmon.stream.replaying.progress import progress_bar
    from volmon.stream.results.folder import PAGE, formats_in, writing
    from volmon.stream.results.worst_alerts import pages_among

    terminal.start_logging(logging.WARNING)
    settings, opened = open_for_replay(files, config, flags)
    terminal.say(*opened.description())
    told = opened.notes()
    chosen = {each.value for each in formats or [ResultFormat.JSONL]}
    pages = []
    with (
        watching_compilation(settings),
        Driver(settings) as driver,
        writing(out, chosen) as output,
        progress_bar("Replaying") as on_progress,
    ):
        for messages in driver.replay(opened, on_progress, lambda: stop.requested):
            output.write(messages)
            pages += pages_among(messages)
        plans = driver.monitor.portfolio_stage.plans
        symbols = driver.monitor.symbols.keys() | plans.books.keys()
        warnings = opened.warnings() + driver.monitor.warnings
        warnings += [] if stop.requested else driver.outcome.warnings(driver.latest.totals)
        warnings += unmatched(compile_rules(settings), symbols)
        output.remarks = [
            f"Model {settings.model.name}, {settings.interval} intervals,"
            f" calendar {settings.calendar}.",
            *["The replay was stopped early."] * stop.requested,
            *describe(opened.files),
            *opened.notes(),
            *plans.notes,
            *terminal.left_out(driver.latest.totals),
            *(f"Warning: {warning}" for warning in warnings),
        ]
    _print_outcome(driver.latest, pages)
    terminal.say(*(note for note in opened.notes() if note not in told))
    terminal.say(*plans.notes, *driver.outcome.notes())
    terminal.summarize(driver.latest, warnings, time.monotonic() - started)
    if older := [each for each in formats_in(out) if each not in chosen]:
        terminal.say(f"{out} also has files from an earlier replay: {', '.join(older)}.")
    page = f", with the page {out / PAGE}" * ("html" in chosen)
    terminal.say(
        f"Stopped early: {out} holds what was done." if stop.requested else f"Wrote {out}{page}"
    )
    stop.exit_if_cut_short()


def _print_outcome(latest: "LatestValues", pages: "list[Alert]") -> None:
    from volmon.stream.cli import terminal
    from volmon.stream.cli.format_table import printable
    from volmon.stream.results.worst_alerts import describe_worst

    if latest.volatility:
        terminal.stdout_console().print(terminal.latest_table(latest, len(latest.volatility)))
        for line in describe_worst(pages, _ALERTS_SHOWN):
            print(printable(line), flush=True)
