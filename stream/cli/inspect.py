"""`volmon inspect`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import Config, Files

if TYPE_CHECKING:
    from volmon.consumers.files.ticks import SniffedFile
    from volmon.stream.replaying.inspection import SymbolSummary

_SHOWN = 30


@with_file_flags
def inspect(
    flags: Flags,
    files: Files,
    config: Config = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, not text.")] = False,
) -> None:
    """Show how files are understood, and what would be dropped."""
    from volmon.stream.replaying.files import open_for_replay
    from volmon.stream.replaying.inspection import Inspection
    from volmon.stream.replaying.progress import progress_bar

    settings, opened = open_for_replay(files, config, flags)
    inspection = Inspection(settings)
    with progress_bar("Reading") as on_progress:
        for batch in opened.batches(on_progress):
            inspection.take(batch)
    inspection.finish()
    report = {
        "files": [_describe_file(file) for file in opened.files],
        "calendar": settings.calendar,
        "symbols": {
            name: _describe_symbol(each) for name, each in sorted(inspection.symbols.items())
        },
        "dropped": {
            reason: {"count": count, "example": inspection.examples.get(reason)}
            for reason, count in inspection.dropped.most_common()
        },
        "warnings": opened.warnings() + inspection.warnings,
    }
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _print(report)


def _describe_file(file: "SniffedFile") -> dict[str, Any]:
    from volmon.consumers.decoding.columns import listed

    table, layout, conventions, *_ = file
    wanted = set(layout.wanted)
    return {
        "file": table.member.label,
        "format": table.kind,
        "encoding": table.encoding,
        "delimiter": table.shape.delimiter or None,
        "preset": table.preset and table.preset.name,
        "columns": {role: name for role, name in layout.roles.items() if name in table.names},
        "unused": [name for name in table.names if name and name not in wanted],
        "filter": table.mapping.filters(),
        "price_scale": table.mapping.price_scale or 1,
        "timezone": conventions.zone.key if conventions.is_local else None,
        "notes": conventions.notes
        + [f"Each column is a symbol: {listed(list(layout.wide.values())[:5])}."]
        * bool(layout.wide),
    }


def _describe_symbol(symbol: "SymbolSummary") -> dict[str, Any]:
    from volmon.stream.timing.units import to_datetime

    counts = {"ticks": symbol.ticks, "kept": symbol.kept, "intervals": symbol.intervals}
    if not symbol.kept:
        return counts | dict.fromkeys(("start", "end", "low", "high", "ticks_a_minute"))
    return counts | {
        "start": f"{to_datetime(symbol.start_ns):%Y-%m-%dT%H:%M:%SZ}",
        "end": f"{to_datetime(symbol.end_ns):%Y-%m-%dT%H:%M:%SZ}",
        "low": symbol.low,
        "high": symbol.high,
        "ticks_a_minute": 60 * symbol.kept / symbol.seconds,
    }


def _print(report: dict[str, Any]) -> None:
    from volmon.stream.cli.format_table import printable
    from volmon.stream.cli.terminal import print_table

    for file in report["files"][:_SHOWN]:
        separated = file["delimiter"] and f"separated by {file['delimiter']!r}"
        lines = {
            "format": ", ".join(filter(None, [file["format"], file["encoding"], separated])),
            "columns": ", ".join(f"{role} = {name!r}" for role, name in file["columns"].items()),
            "unused": ", ".join(map(repr, file["unused"][:_SHOWN])),
            "only": ", ".join(f"{name} in {kept}" for name, kept in file["filter"].items()),
            "prices": "" if file["price_scale"] == 1 else f"times {file['price_scale']:g}",
            "zone": file["timezone"] or "that of each stamp",
        }
        print(printable(file["file"]))
        for label, text in [*lines.items(), *(("note", note) for note in file["notes"])]:
            if text:
                print(f"  {label:8} {printable(text)}")
    print(f"\nOn the calendar {report['calendar']}, with times in UTC:")
    headings = ("ticks", "kept", "start", "end", "low", "high", "ticks_a_minute")
    rows = [[name, *map(each.get, headings)] for name, each in report["symbols"].items()]
    print_table(["symbol", *(h.replace("_", " ") for h in headings)], rows[:_SHOWN])
    if max(len(rows), len(report["files"])) > _SHOWN:
        print(
            f"There are {len(rows):,} symbols in {len(report['files']):,} files: --json lists all."
        )
    print("\nDropped:" if report["dropped"] else "\nNothing would be dropped.")
    for reason, drop in report["dropped"].items():
        example = f", such as {drop['example']}" if drop["example"] else ""
        print(printable(f"  {drop['count']:,} {reason}{example}"))
    for warning in report["warnings"]:
        print(printable(f"Warning: {warning}"))
