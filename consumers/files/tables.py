"""CSV, JSON Lines and Parquet, as chunks of rows whose columns are named by role."""

import csv
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from volmon.consumers.decode import JSON_ERRORS, mend_json
from volmon.consumers.errors import InputError
from volmon.consumers.files.opening import Opened, TextBlock, text_blocks
from volmon.consumers.files.roles import find_roles, missing_role, require_roles

_PARQUET_ROWS = 65_536
_DELIMITERS = ",;\t|"
_TITLE_LINES = 50
_JSON = msgspec.json.Decoder(float_hook=str)


class Chunk(NamedTuple):
    columns: dict[str, pa.Array]  # by role
    places: NDArray[np.int64]  # (n,) each row's number in the file, from 1
    malformed: list[tuple[int, str]]  # the place and text of what is not a row
    unit: str = "line"  # what a place counts
    delimiter: str = ""


class _Layout(NamedTuple):
    delimiter: str
    width: int
    named_width: int  # up to the last column with a name
    roles: dict[str, int]


def read_chunks(opened: Opened, size: int) -> Iterator[tuple[Chunk, float]]:
    """Each chunk of a file of `size` bytes, with the share of the file read so far."""
    if opened.is_parquet:
        yield from _parquet_chunks(opened.content)
        return
    blocks = text_blocks(opened.content)
    first = next((block for block in blocks if not block.text.isspace()), None)
    if first is None:
        raise InputError("it is empty. Give a file of ticks")
    parse: Callable[[TextBlock], Chunk] = _json_chunk
    if not first.text.lstrip().startswith(("{", "[")):
        layout, first = _find_header(first)
        parse = lambda block: _csv_chunk(block, layout)  # noqa: E731
    for block in itertools.chain([first], blocks):
        yield parse(block), opened.stored.tell() / size


def _parquet_chunks(content: IO[bytes]) -> Iterator[tuple[Chunk, float]]:
    file = pyarrow.parquet.ParquetFile(content, buffer_size=1 << 18, pre_buffer=False)
    names = file.schema_arrow.names
    # pandas saves an index without a name under this one.
    labels = [name.replace("__index_level_0__", "unixtime") for name in names]
    if find_roles(names).keys() & {"ts", "date", "time"}:
        labels = names
    wanted = {role: names[position] for role, position in require_roles(labels).items()}
    done = 0
    for rows in file.iter_batches(_PARQUET_ROWS, columns=list(wanted.values()), use_threads=False):
        places = np.arange(done + 1, done + len(rows) + 1)
        done += len(rows)
        columns = {role: rows.column(name) for role, name in wanted.items()}
        yield Chunk(columns, places, [], "row"), done / file.metadata.num_rows


def _find_header(block: TextBlock) -> tuple[_Layout, TextBlock]:
    """The layout given by the first line that names a tick's columns, and the lines after it."""
    lines = block.text.split("\n", _TITLE_LINES)
    likeliest: list[str] = []
    for number, line in enumerate(lines[:-1], 1):
        for delimiter in _DELIMITERS:
            names = _split(line, delimiter) or []
            roles = find_roles(names)
            if not missing_role(roles):
                named_width = max(place for place, name in enumerate(names, 1) if name.strip())
                body = TextBlock(block.first_line + number, "\n".join(lines[number:]))
                return _Layout(delimiter, len(names), named_width, roles), body
            if (len(roles), len(names)) > (len(find_roles(likeliest)), len(likeliest)):
                likeliest = names
    require_roles(likeliest)
    raise InputError("there is no header. Add one")


def _split(line: str, delimiter: str) -> list[str] | None:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(
            csv.reader([line.rstrip(" ")], delimiter=delimiter, strict=True, skipinitialspace=True)
        )
    except csv.Error:
        return None


def _csv_chunk(block: TextBlock, layout: _Layout) -> Chunk:
    if ' "' in block.text:
        return _csv_chunk_by_line(block, layout)
    names = [str(position) for position in range(layout.width)]
    data = block.text.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return _csv_chunk_by_line(block, layout)
    # A stray quote joins lines into one row, which would lose the others.
    if len(table) != data.count(b"\n") or data.count(b'"') % 2:
        return _csv_chunk_by_line(block, layout)
    columns = {role: table.column(at).combine_chunks() for role, at in layout.roles.items()}
    return Chunk(columns, block.first_line + np.arange(len(table)), [], "line", layout.delimiter)


def _csv_chunk_by_line(block: TextBlock, layout: _Layout) -> Chunk:
    """The slow way, on which a broken line costs only itself."""
    rows, places, malformed = [], [], []
    for place, line in enumerate(block.text.split("\n"), block.first_line):
        if not line.replace(layout.delimiter, "").strip():
            continue
        cells = _split(line, layout.delimiter) or []
        if len(cells) < layout.named_width or "".join(cells[layout.width :]).strip():
            malformed.append((place, line))
        else:
            rows.append(cells)
            places.append(place)
    columns = {
        role: pa.array([cells[at] for cells in rows], pa.string())
        for role, at in layout.roles.items()
    }
    return Chunk(columns, np.array(places, np.int64), malformed, "line", layout.delimiter)


def _json_chunk(block: TextBlock) -> Chunk:
    records, places, malformed = [], [], []
    for place, line in enumerate(block.text.split("\n"), block.first_line):
        for record in _json_values(line) if line.strip() else ():
            if isinstance(record, dict) and _json_roles(tuple(record)):
                records.append(record)
                places.append(place)
            else:
                malformed.append((place, line))
    if block.first_line == 1 and malformed and malformed[0][1].strip() in ("[", "{"):
        raise InputError("it is JSON spread over many lines. Save it with one tick a line")
    return Chunk(_json_columns(records), np.array(places, np.int64), malformed)


def _json_values(line: str) -> list[Any]:
    try:
        value = _JSON.decode(line)
    except JSON_ERRORS:
        try:
            value = _JSON.decode(mend_json(line.encode()))
        except JSON_ERRORS:
            value = None
    return value if isinstance(value, list) else [value]


@functools.lru_cache(maxsize=256)
def _json_roles(keys: tuple[str, ...]) -> dict[str, str]:
    """The key of each role, or nothing if the keys are not a tick's."""
    roles = find_roles(keys)
    return {} if missing_role(roles) else {role: keys[at] for role, at in roles.items()}


def _json_columns(records: Sequence[dict[str, Any]]) -> dict[str, pa.Array]:
    """Each record's own keys decide its roles, so trades and quotes may share a file."""
    cells: dict[str, list[str]] = defaultdict(lambda: [""] * len(records))
    for row, record in enumerate(records):
        for role, key in _json_roles(tuple(record)).items():
            cells[role][row] = str(record[key]) if type(record[key]) in (str, int) else ""
    return {role: pa.array(column, pa.string()) for role, column in cells.items()}
