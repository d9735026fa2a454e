"""CSV and its kin: finding the header, and cutting lines into columns."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from volmon.consumers.decoding.columns import is_known, plain
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.limits import check_columns
from volmon.consumers.files.text import TextBlock

TITLE_LINES = 50
_DELIMITERS = "\t;|,"  # Where two fit, a comma is likelier to be a decimal mark.
_LONGEST_CELL = 20  # lines
_VALUE = re.compile(r"[-+$]?[\d.,]*\d([eE][-+]?\d+)?$|\d{1,8}[-/.: ]\d")


class Shape(NamedTuple):
    delimiter: str
    names: list[str]  # empty if there is no header
    skip: int  # the lines above the first row


def split(line: str, delimiter: str) -> list[str] | None:
    """A line's cells, or None if its quotes don't pair."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    line = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) if delimiter != " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return None


def rows_of(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    rows = ([cell.strip() for cell in split(line, delimiter) or ()] for line in lines)
    return [row for row in rows if any(row)]


def find_shape(lines: Sequence[str], expected: Collection[str]) -> Shape:
    """The header is the line that fits the rows below it and has the most names that we know."""
    wanted = {plain(name) for name in expected}
    check_columns(max(line.count(each) for line in lines for each in _DELIMITERS))
    rows = {each: [split(line, each) or [] for line in lines] for each in _DELIMITERS + " "}
    candidates = []
    for number, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in [each for each in _DELIMITERS if each in line] or [";", " "]:
            names = [name.strip() for name in rows[delimiter][number]]
            known = sum(is_known(name) or plain(name) in wanted for name in set(names) if name)
            if known and _fits(names, rows[delimiter][number + 1 :]):
                rank = known, sum(map(bool, names)), -number
                candidates.append((rank, Shape(delimiter, names, number + 1)))
    if candidates:
        _, shape = max(candidates, key=lambda candidate: candidate[0])
        return shape
    return _shape_without_known_names(rows)


def _shape_without_known_names(rows: dict[str, list[list[str]]]) -> Shape:
    """The line above the first row of data is the header, if it fits. `rows` is by delimiter."""
    delimiter = max(_DELIMITERS, key=lambda each: _steadiness(rows[each]))
    numbers = [n for n, row in enumerate(rows[delimiter]) if "".join(row).strip()]
    filled = [rows[delimiter][number] for number in numbers]
    first = next((i for i, row in enumerate(filled) if _is_data(row)), min(len(filled), 1))
    if first and _fits(filled[first - 1], filled[first:]):
        names = [name.strip() for name in filled[first - 1]]
        return Shape(delimiter, names, numbers[first - 1] + 1)
    return Shape(delimiter, [], numbers[first] if first < len(filled) else 0)


def _steadiness(rows: Sequence[list[str]]) -> float:
    """The share of rows that have the commonest number of cells, of two or more."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return round(max(widths.values(), default=0) / max(len(rows), 1), 1)


def _fits(names: list[str], rows: Sequence[list[str]]) -> bool:
    alike = [(len(row) > 1) == (len(names) > 1) for row in rows if "".join(row).strip()]
    return sum(alike) >= len(alike) / 2


def _is_data(row: list[str]) -> bool:
    values = sum(bool(_VALUE.match(cell.strip())) for cell in row)
    return values >= min(2, len(row))


def read_block(block: TextBlock, shape: Shape, wanted: Sequence[str]) -> Chunk:
    first_places = {name: place for place, name in reversed(list(enumerate(shape.names)))}
    places = {name: first_places[name] for name in wanted}
    if block.data.isspace() and len(shape.names) > 1:
        block = block._replace(lines=0, data=b"")
    quotes = block.data.count(b'"') if b'"' in block.data else 0
    if quotes % 2 or (quotes and b' "' in block.data) or shape.delimiter == " ":
        return _read_by_line(block, shape, places)
    numbers = [str(place) for place in range(len(shape.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.data),
            pyarrow.csv.ReadOptions(
                column_names=numbers, use_threads=False, block_size=len(block.data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=shape.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(numbers, pa.string()),
                include_columns=[str(place) for place in places.values()],
            ),
        )
    except pa.ArrowInvalid:
        return _read_by_line(block, shape, places)
    if len(table) != block.lines:  # A stray quote joined lines into one row, and hid the others.
        return _read_by_line(block, shape, places)
    columns = {name: table.column(str(place)).chunk(0) for name, place in places.items()}
    return Chunk(columns, block.first_line + np.arange(len(table)), [], "line", block.legacy)


def _read_by_line(block: TextBlock, shape: Shape, places: dict[str, int]) -> Chunk:
    """The slow path: parse each line alone, so that a broken one spoils no other."""
    width = len(shape.names)
    named = max((place for place, name in enumerate(shape.names, 1) if name), default=width)
    # Some writers leave out a row's last cells when they are empty. A cut line looks the same.
    named = min(named, max(places.values(), default=0) + 2)
    rows = []
    numbers = []
    malformed = []
    for number, line, cells in _split_lines(block.data.decode().split("\n")[:-1], shape):
        if width > 1 and not line.replace(shape.delimiter, "").strip():
            continue
        if len(cells) < named or "".join(cells[width:]).strip():
            malformed.append((block.first_line + number, line))
        else:
            rows.append(cells)
            numbers.append(block.first_line + number)
    columns = {
        name: pa.array([cells[place] for cells in rows], pa.string())
        for name, place in places.items()
    }
    return Chunk(columns, np.array(numbers, np.int64), malformed, "line", block.legacy)


def _split_lines(lines: list[str], shape: Shape) -> Iterator[tuple[int, str, list[str]]]:
    """A quoted cell may go on over several lines, unless one of them is a row in its own right."""
    number = 0
    width = len(shape.names)
    while number < len(lines):
        first = number
        cells = split(lines[number], shape.delimiter)
        number += 1
        for last in range(number, min(first + _LONGEST_CELL, len(lines))) if cells is None else ():
            if '"' not in lines[last] and lines[last].count(shape.delimiter) == width - 1:
                break
            joined = split(" ".join(lines[first : last + 1]), shape.delimiter)
            if joined and len(joined) == width:
                cells = joined
                number = last + 1
                break
        yield first, lines[first], cells or []
