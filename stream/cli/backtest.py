"""`volmon backtest`."""

import os
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import AsJson, Config, Files

if TYPE_CHECKING:
    from volmon.stream.backtest.results import Scored, SymbolScore
    from volmon.stream.backtest.runner import Done

_SYMBOLS_SHOWN = 10


@with_file_flags
def backtest(
    flags: Flags,
    files: Files,
    out: Annotated[
        Path, Option(metavar="DIR", help="Where to write report.html and backtest.json.")
    ] = Path("backtest"),
    warm_up: Annotated[
        int, Option(metavar="DAYS", min=0, help="The first days, which are not scored.")
    ] = 30,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Symbols at once; one for each core by default."),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Run files through the monitor, test its VaR against rivals, and count its pages."""
    import msgspec

    from volmon.consumers.errors import InputError
    from volmon.stream.alerts.compiling import compile_rules, unmatched
    from volmon.stream.backtest import runner
    from volmon.stream.backtest.report import render
    from volmon.stream.backtest.results import Report
    from volmon.stream.cli import terminal
    from volmon.stream.replaying.files import open_for_replay
    from volmon.stream.replaying.first_run import watching_compilation
    from volmon.stream.replaying.progress import progress_bar
    from volmon.stream.replaying.rehearsal import rehearse_first_hour

    started = time.monotonic()
    settings, opened = open_for_replay(files, config, flags)
    terminal.say(*opened.description())
    told = opened.notes()
    out.mkdir(parents=True, exist_ok=True)
    with watching_compilation(settings), progress_bar("Backtesting") as on_progress:
        rehearse_first_hour(settings)  # The workers would compile in silence.
        cores = workers or os.cpu_count() or 1
        done = sorted(
            runner.run_all(opened, settings, warm_up, cores, on_progress), key=lambda d: d.symbol
        )
    scored = [each.scored for each in done if each.scored and each.scored.score.horizons]
    scored.sort(key=lambda each: not settings.portfolio_of(each.score.symbol))
    notes = [*opened.notes(), *opened.warnings(), *_notes(done, scored)]
    notes += unmatched(compile_rules(settings), {each.symbol for each in done if each.symbol})
    terminal.say(*(note for note in notes if note not in told))
    if not scored:
        raise InputError(
            "No symbol has enough intervals to score. Give more data, or a shorter --interval."
        )

    symbols = [each.score for each in scored]
    report = Report(1, settings.interval, settings.calendar, settings.model.name, notes, symbols)
    encoded = msgspec.json.format(msgspec.json.encode(report)).decode()
    (out / "backtest.json").write_text(encoded + "\n", "utf-8")
    (out / "report.html").write_text(render(report, scored), "utf-8")
    if as_json:
        print(encoded)
    else:
        _print_tables(symbols)
    terminal.say(f"In {time.monotonic() - started:.1f} s: wrote {out / 'report.html'}")


def _notes(done: "list[Done]", scored: "list[Scored]") -> list[str]:
    """The warnings, and what was rejected or left out."""
    from volmon.stream.backtest import runner
    from volmon.stream.cli import terminal

    notes = list(dict.fromkeys(note for each in done for note in each.warnings))
    if rejected := terminal.by_reason(sum((each.rejected for each in done), Counter[str]())):
        notes.append(f"Rejected: {rejected}.")
    if short := {each.symbol for each in done if each.symbol} - {s.score.symbol for s in scored}:
        notes.append(f"Too few moving prices to score: {', '.join(sorted(short)[:20])}.")
    for horizon in dict.fromkeys(horizon for each in scored for horizon in each.unscored):
        symbols = sorted(each.score.symbol for each in scored if horizon in each.unscored)
        notes.append(f"Too few outcomes to score {horizon}: {', '.join(symbols[:20])}.")
    if "garch" not in runner.available_rivals():
        notes.append("GARCH, DCC and CCC are left out: install volmon's `garch` extra.")
    return notes


def _print_tables(symbols: "list[SymbolScore]") -> None:
    from volmon.stream.backtest import tables
    from volmon.stream.cli.format_table import printable
    from volmon.stream.cli.terminal import print_table

    for symbol in symbols[:_SYMBOLS_SHOWN]:
        for score in symbol.horizons:
            period = f"{score.start:%Y-%m-%d} to {score.end:%Y-%m-%d}"
            print(
                printable(f"{symbol.symbol}, {score.horizon}: {score.outcomes:,} outcomes,"), period
            )
            for table in tables.var_table(score), tables.density_table(score):
                print_table(*table)
                print()
        if symbol.minimum_variance:
            print_table(*tables.allocation_table(symbol.minimum_variance))
            print()
        if symbol.alerts:
            print(printable(f"{symbol.symbol}, alerts: {tables.describe_alerts(symbol.alerts)}"))
            for table in tables.alert_tables(symbol.alerts):
                print_table(*table)
                print()
    if len(symbols) > _SYMBOLS_SHOWN:
        print(f"The report has {len(symbols) - _SYMBOLS_SHOWN:,} more symbols.")
    print(tables.LEGEND)
