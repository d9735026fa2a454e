"""What `volmon fit` prints, and checks of the files it is to write."""

import json
import math
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from rich.table import Column, Table
from rich.text import Text

from volmon.consumers.errors import InputError
from volmon.engine import SvFit
from volmon.stream.cli.terminal import stdout_console
from volmon.stream.table import printable

_PICTURES = (".png", ".svg", ".pdf")
_FORMATS = {"ess": ",.0f", "r_hat": ".3f", "log_odds": ",.1f", "confidence": "g"}


class Report(NamedTuple):
    fit: SvFit
    seconds: float
    forecast: pd.DataFrame
    odds: pd.DataFrame | None
    warnings: list[str]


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


def print_json(report: Report) -> None:
    fit = report.fit
    content = {
        "model": fit.model,
        "parameters": _by_label(fit.summary()),
        "seconds": report.seconds,
        "returns": int(fit.returns.count()),
        "mean": fit.mean,
        "measures": fit.measures,
        "regressors": fit.regressors,
        "half_lives": _records(fit.half_lives()),
        "forecasts": _records(report.forecast),
        "odds": None if report.odds is None else _by_label(report.odds),
        "warnings": report.warnings,
    }
    print(json.dumps(content, allow_nan=False))


def print_tables(report: Report) -> None:
    fit = report.fit
    title = f"{fit.model}: {fit.returns.count():,} returns, {report.seconds:.1f} s"
    tables = [
        (title, fit.summary()),
        ("Half-lives in rows, with 90% bands, and each scale's sd in h", fit.half_lives()),
        ("Forecasts of the sum of the next returns, in their units", report.forecast),
    ]
    if report.odds is not None:
        tables.append(("Log odds of zero: below 0, the series matters", report.odds))
    console = stdout_console()
    for heading, frame in tables:
        console.print(Text(heading, style="bold"), _table(frame.reset_index()), "", sep="\n")
    for role, names in ("Measure", fit.measures), ("Regressor", fit.regressors):
        for number, name in enumerate(names, 1):
            console.print(Text(printable(f"{role} {number}: {name}")))


def _table(frame: pd.DataFrame) -> Table:
    table = Table(
        *(Column(str(name), justify="right", overflow="fold") for name in frame), box=None
    )
    for row in frame.to_dict("records"):
        table.add_row(*(Text(_cell(str(name), value)) for name, value in row.items()))
    return table


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        return format(value, _FORMATS.get(name, ",.0f" if abs(value) >= 1000 else "#.4g"))
    return printable(str(value))


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return [_without_nan(row) for row in frame.reset_index().to_dict("records")]


def _by_label(frame: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    return {label: _without_nan(row) for label, row in frame.to_dict("index").items()}


def _without_nan(row: dict[Any, Any]) -> dict[Any, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in row.items()
    }
