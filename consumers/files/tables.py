"""A file of any kind as a table: its column names, its first rows, and all its rows in chunks."""

import itertools
import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from volmon.consumers.decoding.columns import find_column
from volmon.consumers.decoding.mapping import FileMapping, as_text
from volmon.consumers.errors import InputError
from volmon.consumers.files import delimited, json_files, presets, text
from volmon.consumers.files.archives import PARQUET, Member, Opened, open_member
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.delimited import Shape
from volmon.consumers.files.presets import Clues, Preset

_PARQUET_ROWS = 65_536
_SAMPLE_ROWS = 300
_MOST_COLUMNS = 20_000
_PANDAS_INDEX = "__index_level_0__"

Kind = Literal["CSV", "JSON Lines", "JSON", "Parquet"]


class Table(NamedTuple):
    member: Member
    kind: Kind
    shape: Shape
    sample: dict[str, list[str]]  # the first cells of each column
    mapping: FileMapping  # the user's, over the preset's
    preset: Preset | None
    encoding: str | None  # None for Parquet

    @property
    def names(self) -> list[str]:
        return self.shape.names


def find_table(member: Member, mapping: FileMapping, expected: Collection[str] = ()) -> Table:
    """`expected` are names that the header is thought to have."""
    with open_member(member) as opened:
        if opened.head.startswith(PARQUET):
            return _parquet_table(member, opened, mapping)
        encoding = text.find_encoding(opened.head, mapping.encoding)
        start = b""
        for piece in text.pieces(opened, mapping.encoding):
            if len(start := start + piece) >= text.LONGEST_LINE:
                break
    ending = "\n" if len(start) < text.LONGEST_LINE else ""
    start_text = re.sub(r"\r\n?", "\n", text.decode(start[: text.LONGEST_LINE])) + ending
    if not start_text.strip():
        raise InputError("it is empty. Give a file with rows")
    if "\0" in start_text[:1000]:
        raise InputError("it is not text. Give a CSV, JSON, Parquet or xlsx file")
    if re.match(r'\s*(\{\s*["}]|\[\s*([-\d"{\[\]]|$))', start_text) or json_files.is_json_lines(
        start_text
    ):
        return _json_table(member, start_text, mapping, encoding)
    lines = start_text.split("\n", _SAMPLE_ROWS)[:-1]
    if not lines:
        raise InputError("line 1: it is over a million characters. Put one tick a line")
    return _csv_table(member, lines, mapping, encoding, expected)


def read_chunks(table: Table, wanted: Sequence[str]) -> Generator[tuple[Chunk, float]]:
    """The rows that pass the filter, with the share of the file read so far."""
    filters = {find_name(table, name): kept for name, kept in table.mapping.filters().items()}
    wanted = list(dict.fromkeys([*wanted, *filters]))
    with open_member(table.member) as opened:
        for chunk, share in _all_chunks(table, opened, wanted):
            for name, kept in filters.items():
                passes = pc.is_in(as_strings(chunk.columns[name]).fill_null(""), pa.array(kept))
                chunk = chunk.take(np.flatnonzero(passes.to_numpy(zero_copy_only=False)))
            yield chunk, share


def first_chunk(table: Table, wanted: Sequence[str]) -> Chunk:
    """The first chunk that has rows."""
    malformed: list[tuple[int, str]] = []
    with closing(read_chunks(table, wanted)) as chunks:
        for chunk, _ in chunks:
            if len(chunk.places):
                return chunk
            malformed = malformed or chunk.malformed
    if table.mapping.where:
        raise InputError(f"no row passes the filter {table.mapping.where}. Check --where")
    if malformed:
        number, line = malformed[0]
        raise InputError(
            f"line {number}: {line[:80]!r} and the rows after it don't have"
            f" the header's {len(table.names)} fields. Quote the cells that hold a separator"
        )
    raise InputError("it has no rows. Give a file with some")


def find_name(table: Table, wanted: str) -> str:
    """A JSON key may first appear after the sample."""
    if table.kind.startswith("JSON") and wanted in table.mapping.where:
        return wanted
    return find_column(table.names, wanted)


def _all_chunks(table: Table, opened: Opened, wanted: list[str]) -> Iterator[tuple[Chunk, float]]:
    if table.kind == "Parquet":
        yield from _parquet_chunks(opened, wanted)
        return
    if table.kind == "CSV":
        blocks = _after(text.text_blocks(opened, table.mapping.encoding), table.shape.skip)
        chunks: Iterator[Chunk] = (delimited.read_block(b, table.shape, wanted) for b in blocks)
    else:
        by_line = table.kind == "JSON Lines"
        records = json_files.read_records(opened, table.mapping, by_line)
        chunks = json_files.to_chunks(records, wanted, "line" if by_line else "record")
    for chunk in chunks:
        yield chunk, opened.share()


def _after(blocks: Iterator[text.TextBlock], skip: int) -> Iterator[text.TextBlock]:
    for block in blocks:
        if (above := skip + 1 - block.first_line) <= 0:
            yield block
        elif above < block.lines:
            body = block.data.split(b"\n", above)[-1]
            yield text.TextBlock(skip + 1, block.lines - above, body, block.legacy)


def _sample(names: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"it has over {_MOST_COLUMNS:,} columns. Save it with a row for each tick")
    return {
        name: [row[place] if place < len(row) else "" for row in rows]
        for place, name in enumerate(names)
    }


def _with_preset(mapping: FileMapping, clues: Clues) -> tuple[FileMapping, Preset | None]:
    preset = presets.choose(mapping, clues)
    return mapping.over(preset.mapping) if preset else mapping, preset


def _csv_table(
    member: Member, lines: list[str], mapping: FileMapping, encoding: str, expected: Collection[str]
) -> Table:
    shape = delimited.find_shape(lines, [*expected, *mapping.fields.given().values()])
    rows = delimited.rows_of(lines[shape.skip :], shape.delimiter)
    mapping, preset = _with_preset(mapping, Clues(member.name, shape.names, rows))
    if mapping.columns:
        width = max(map(len, rows), default=0)
        shape = shape._replace(names=[*mapping.columns, *[""] * (width - len(mapping.columns))])
    if preset and preset.extra_headers:
        shape = shape._replace(skip=shape.skip + preset.extra_headers)
        rows = rows[preset.extra_headers :]
    if not shape.names:
        raise InputError(
            f"line {shape.skip + 1}: there is no header above {lines[shape.skip][:60]!r}."
            " Name the columns, as in --columns ts,price,size"
        )
    return Table(member, "CSV", shape, _sample(shape.names, rows), mapping, preset, encoding)


def _json_table(member: Member, start: str, mapping: FileMapping, encoding: str) -> Table:
    by_line = json_files.is_json_lines(start)
    mapping, preset = _with_preset(mapping, Clues(member.name, [], [], start[:100_000]))
    with open_member(member) as opened:
        placed = json_files.read_records(opened, mapping, by_line)
        found = (record for _, record in placed if isinstance(record, dict))
        records = list(itertools.islice(found, _SAMPLE_ROWS * 10))
    if not records:
        raise InputError("it has no records. Give a file of ticks, or check files.records")
    names = list(dict.fromkeys(name for record in records for name in record))[:_MOST_COLUMNS]
    rows = [[as_text(record.get(name)) for name in names] for record in records[:_SAMPLE_ROWS]]
    if not preset:
        mapping, preset = _with_preset(mapping, Clues(member.name, names, rows))
    kind: Kind = "JSON Lines" if by_line else "JSON"
    return Table(member, kind, Shape("", names, 0), _sample(names, rows), mapping, preset, encoding)


def _parquet_table(member: Member, opened: Opened, mapping: FileMapping) -> Table:
    file = pyarrow.parquet.ParquetFile(opened.content, buffer_size=1 << 18, pre_buffer=False)
    names = [_visible(name) for name in file.schema_arrow.names]
    first = next(file.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
    columns = [] if first is None else map(_as_sample, first.columns)
    rows = [list(row) for row in zip(*columns, strict=True)]
    mapping, preset = _with_preset(mapping, Clues(member.name, names, rows))
    return Table(
        member, "Parquet", Shape("", names, 0), _sample(names, rows), mapping, preset, None
    )


def _as_sample(cells: pa.Array) -> list[str]:
    if pa.types.is_temporal(cells.type):
        cells = as_strings(cells)
    return [as_text(value) for value in cells.to_pylist()]


def _visible(name: str) -> str:
    return "" if name == _PANDAS_INDEX else name


def _parquet_chunks(opened: Opened, wanted: list[str]) -> Iterator[tuple[Chunk, float]]:
    file = pyarrow.parquet.ParquetFile(opened.content, buffer_size=1 << 18, pre_buffer=False)
    stored = [name or _PANDAS_INDEX for name in wanted]
    done = 0
    for rows in file.iter_batches(_PARQUET_ROWS, columns=stored, use_threads=False):
        places = np.arange(done + 1, done + len(rows) + 1)
        done += len(rows)
        columns = {_visible(name): rows.column(name) for name in stored}
        yield Chunk(columns, places, [], "row"), done / file.metadata.num_rows
