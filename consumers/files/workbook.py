"""An Excel workbook's sheets as CSV files, a row to a line."""

import csv
import warnings
from collections.abc import Callable
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from volmon.consumers.errors import InputError

# Formatting can reach Excel's last row, so a million rows of a few columns are no fault.
_CELLS_ALWAYS_READ = 10_000_000
_MOST_CELLS_A_VALUE = 100


def save_sheets(path: Path, new_path: Callable[[], Path]) -> dict[str, Path]:
    """The sheets that hold anything, by title."""
    import openpyxl  # slow to import

    saved = {}
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if _save(sheet, target := new_path()):
                    saved[sheet.title] = target
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(
            f"the workbook is damaged ({str(error)[:200]!r}). Save it again"
        ) from error
    return saved


def _save(sheet: Any, target: Path) -> bool:
    sheet.reset_dimensions()  # Some writers understate them, which would cut rows off.
    width = 0
    filled = 0
    spanned = 0
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in sheet.iter_rows():
            cells = ["" if cell.value is None else _as_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            width = max(width, len(cells))
            filled += len(cells) - cells.count("")
            spanned += max(width, len(row), 1)
            if spanned > max(_CELLS_ALWAYS_READ, _MOST_CELLS_A_VALUE * filled):
                raise InputError(
                    f"sheet {sheet.title!r} spans over {_CELLS_ALWAYS_READ:,} cells, nearly all"
                    " empty. Delete its stray cells, or save the prices as CSV"
                )
            writer.writerow(cells + [""] * (width - len(cells)))
    return width > 0


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        return str(value if "h" in cell.number_format.lower() else value.date())
    if isinstance(value, timedelta):
        return str(value) if value.days == 0 else ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        value = int(value)
    if type(value) is int and not cell.number_format.strip("0"):
        return f"{value:0{len(cell.number_format)}}"  # A ticker such as 007, shown by its format.
    return " ".join(str(value).splitlines())
