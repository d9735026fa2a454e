"""The flags that every command that reads files has. Each stands for a setting."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import BadParameter, Option

from volmon.stream.cli.options import Calendar, Interval

Flags = dict[str, object]  # by the dotted key of their setting


def _text(metavar: str, meaning: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=meaning)]


def _pairs(metavar: str, meaning: str) -> Any:
    return Annotated[list[str] | None, Option(metavar=metavar, help=f"{meaning} Repeatable.")]


def _switch(name: str, meaning: str) -> Any:
    return Annotated[bool | None, Option(name, help=meaning)]


_TOP_LEVEL = {
    "calendar": Calendar,
    "interval": Interval,
    "timezone": _text("ZONE", "The zone of stamps without one; the calendar's by default."),
}
_FILES = {
    "symbol": _text("NAME", "The symbol of files without one."),
    "preset": _text("NAME", "A vendor's layout, if it is not detected; or none."),
    "field": _pairs("ROLE=COLUMN", "The column of ts, date, time, symbol, price, bid, ask..."),
    "where": _pairs("COLUMN=VALUE", "Read only such rows."),
    "columns": _text("A,B,...", "The columns of a file without a header."),
    "wide": _switch("--wide", "Each column is one symbol's prices."),
    "records": _text("PATH", "The array of ticks in JSON, such as data.trades; * is any key."),
    "sheet": _text("NAME", "The sheet of a workbook."),
    "encoding": _text("NAME", "A legacy code page, such as cp1251."),
    "decimal": _text("MARK", "The decimal mark: . or ,"),
    "price_scale": _text("FACTOR", "Multiplies prices, as 1e-4 does for ten-thousandths."),
    "date_order": _text("ORDER", "Of dates such as 01/02/2024: dmy, mdy or ymd."),
    "time_format": _text("FORMAT", "Of unusual stamps, in the codes of strptime."),
    "time_unit": _text("UNIT", "Of stamps that are numbers: s, ms, us, ns or excel."),
    "day": _text("YYYY-MM-DD", "The date of a file that has only times of day."),
    "repeated_hour": _text("PASS", "Of stamps that daylight saving repeats: first or second."),
    "bar_stamps": _text("EDGE", "Where bars are stamped: start or end."),
    "sort": _switch("--sort", "Sort the rows by time first."),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the file flags to a command, which receives them together as its argument `flags`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags: Flags = {name: arguments.pop(name) for name in _TOP_LEVEL}
        files = {name: arguments.pop(name) for name in _FILES}
        flags |= {
            f"files.fields.{role}": name for role, name in _split(files.pop("field"), "field")
        }
        where: dict[str, list[str]] = {}
        for name, value in _split(files["where"], "where"):
            where.setdefault(name, []).append(value)
        files["where"] = where or None
        files["columns"] = files["columns"] and files["columns"].split(",")
        command(flags=flags | {f"files.{key}": value for key, value in files.items()}, **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "flags"]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in (_TOP_LEVEL | _FILES).items()
    ]
    vars(run)["__signature__"] = inspect.Signature(own + shared)
    run.__annotations__ = {each.name: each.annotation for each in own + shared}
    return run


def _split(pairs: list[str] | None, flag: str) -> list[list[str]]:
    if any("=" not in pair for pair in pairs or ()):
        raise BadParameter("write it as NAME=VALUE.", param_hint=f"--{flag}")
    return [pair.split("=", 1) for pair in pairs or ()]
