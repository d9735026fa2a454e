"""What `volmon fit` and `volmon compare` show and write."""

import json
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from rich.table import Column, Table
from rich.text import Text

from volmon.consumers.errors import InputError
from volmon.stream.cli.format_table import printable
from volmon.stream.cli.terminal import say, stdout_console
from volmon.stream.replaying.progress import progress_bar

_PICTURES = (".png", ".svg", ".pdf")
_FORMATS = {"ess": ",.0f", "r_hat": ".3f", "log_odds": ",.1f", "confidence": "g"}
_FORMATS |= {"inefficiency": ",.0f", "log_predictive": ",.1f", "behind": ",.1f", "seconds": ".1f"}
_FORMATS |= {"score": ",.1f", "score_se": ".2f"}


class Part(NamedTuple):
    """A table under its heading. In JSON it is a list of rows, or with `by_label` an object."""

    heading: str
    table: pd.DataFrame
    by_label: bool = False


class FitReport(NamedTuple):
    title: str
    parameters: pd.DataFrame
    parts: dict[str, Part | None]  # by JSON key
    facts: dict[str, Any]  # for JSON alone
    lines: Sequence[str] = ()  # for the terminal alone


@dataclass
class FitProgress:
    """A fit's progress bar, time and warnings. Call `start` once the input is read."""

    show: Callable[[float], None]  # takes the share done
    started: float = 0.0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def start(self) -> None:
        self.started = time.perf_counter()


@contextmanager
def showing_progress(label: str) -> Iterator[FitProgress]:
    """Show progress, say the warnings afterwards, and take a ValueError for bad input."""
    try:
        with progress_bar(label) as show, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield (progress := FitProgress(show))
    except ValueError as error:
        raise InputError(str(error)) from error
    progress.seconds = time.perf_counter() - progress.started
    progress.warnings = [str(warning.message) for warning in caught]
    say(*(f"Warning: {warning}" for warning in progress.warnings))


def write_rows(rows: pd.DataFrame, path: Path) -> None:
    """A spreadsheet must not take a user's name for a formula."""
    names = [f"'{name}" if str(name).startswith(tuple("=+-@\t\r")) else name for name in rows]
    rows.set_axis(names, axis="columns").to_csv(path)


def check_targets(plot: Path | None, out: Path | None, inputs: Sequence[Path]) -> None:
    """Refuse before the fit what would fail after it, or would overwrite its data."""
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot cannot write {plot}: end its name in {', '.join(_PICTURES)}.")
    if plot is not None and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: install volmon[plot].")
    for target in filter(None, (plot, out)):
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"{target} cannot be written: name a file in a folder that exists.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise InputError(f"{target} is an input of the fit: write to another file.")


def print_json(report: FitReport, model: str, seconds: float, warnings: list[str]) -> None:
    parts = {
        key: part and (_by_label if part.by_label else records)(part.table)
        for key, part in report.parts.items()
    }
    content = {"model": model, "parameters": _by_label(report.parameters), "seconds": seconds}
    print(json.dumps(content | report.facts | parts | {"warnings": warnings}, allow_nan=False))


def print_tables(report: FitReport, model: str, seconds: float) -> None:
    first = Part(f"{model}: {report.title}, {seconds:.1f} s", report.parameters)
    for part in filter(None, [first, *report.parts.values()]):
        print_part(part)
    for line in report.lines:
        stdout_console().print(Text(printable(line)))


def print_part(part: Part) -> None:
    table = _table(part.table.dropna(axis="columns", how="all").reset_index())
    stdout_console().print(Text(printable(part.heading), style="bold"), table, "", sep="\n")


def _table(frame: pd.DataFrame) -> Table:
    table = Table(
        *(Column(Text(printable(str(name))), justify="right", overflow="fold") for name in frame),
        box=None,
    )
    for row in frame.to_dict("records"):
        table.add_row(*(Text(_cell(str(name), value)) for name, value in row.items()))
    return table


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        style = _FORMATS.get(name, ",.0f" if abs(value) >= 1000 else "#.4g")
        return "" if math.isnan(value) else format(value, style)
    return printable(str(value))


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return [_without_nan(row) for row in frame.reset_index().to_dict("records")]


def _by_label(frame: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    return {label: _without_nan(row) for label, row in frame.to_dict("index").items()}


def _without_nan(row: dict[Any, Any]) -> dict[Any, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in row.items()
    }
