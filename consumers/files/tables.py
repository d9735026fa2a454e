"""A file of any kind as a table: its column names, its first rows, and all its rows in chunks."""

import itertools
import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import structs

from volmon.consumers.decoding.columns import find_column
from volmon.consumers.decoding.flatten import Record
from volmon.consumers.decoding.mapping import FileMapping, as_text
from volmon.consumers.errors import InputError
from volmon.consumers.files import delimited, json_files, limits, presets, text
from volmon.consumers.files.archives import PARQUET, Member, Opened, open_member
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.delimited import Shape
from volmon.consumers.files.parquet import ParquetRows
from volmon.consumers.files.presets.clues import Clues, Preset

_SAMPLE_ROWS = 300

Kind = Literal["CSV", "JSON Lines", "JSON", "Parquet"]


class Table(NamedTuple):
    member: Member
    kind: Kind
    shape: Shape
    sample: dict[str, list[str]]  # the first cells of each column
    mapping: FileMapping  # the user's, over the preset's
    preset: Preset | None
    encoding: str | None  # None for Parquet
    is_legacy: bool = False  # it is not UTF-8, and nothing shows what it is
    is_numbered: bool = False  # it has no header, so its columns are called 1, 2 and so on
    records: list[Record] | None = None  # all of them, if a JSON document had to be read whole

    @property
    def names(self) -> list[str]:
        return self.shape.names


def find_table(
    member: Member, mapping: FileMapping, expected: Collection[str] = (), needs_header: bool = True
) -> Table:
    """`expected` are names that the header is thought to have."""
    with open_member(member) as opened:
        if opened.head.startswith(PARQUET):
            return _parquet_table(member, opened, mapping)
        encoding = text.find_encoding(opened.head, mapping.encoding)
        if encoding == "utf-8" and not mapping.encoding:
            mapping = structs.replace(mapping, encoding=text.code_page_of_header(opened.head))
            encoding = mapping.encoding or encoding
        start = b""
        for piece in text.pieces(opened, mapping.encoding):
            if len(start := start + piece) >= limits.LONGEST_LINE:
                break
    ending = "\n" if len(start) < limits.LONGEST_LINE else ""
    start_text = re.sub(r"\r\n?", "\n", text.decode(start[: limits.LONGEST_LINE])) + ending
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
    table = _csv_table(member, lines, mapping, encoding, expected)
    if table.is_numbered and (needs_header or not table.names):
        raise InputError(
            f"line {table.shape.skip + 1}: there is no header above"
            f" {lines[table.shape.skip][:60]!r}. Name the columns, as in --columns ts,price,size"
        )
    return table._replace(is_legacy=not text.is_utf8(start[:4096]))


def read_chunks(
    table: Table, wanted: Sequence[str], keeps_blank: bool = False
) -> Generator[tuple[Chunk, float]]:
    """The rows that pass the filter, with the share of the file read so far."""
    filters = {find_name(table, name): kept for name, kept in table.mapping.filters().items()}
    wanted = list(dict.fromkeys([*wanted, *filters]))
    with open_member(table.member) as opened:
        for chunk, share in _all_chunks(table, opened, wanted):
            for name, kept in filters.items():
                passes = pc.is_in(as_strings(chunk.columns[name]).fill_null(""), pa.array(kept))
                chunk = chunk.take(np.flatnonzero(passes.to_numpy(zero_copy_only=False)))
            yield chunk if keeps_blank else chunk.without_blank_lines(), share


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
        yield from ParquetRows(opened.content).chunks(wanted)
        return
    if table.kind == "CSV":
        blocks = _after(text.text_blocks(opened, table.mapping.encoding), table.shape.skip)
        chunks: Iterator[Chunk] = (delimited.read_block(b, table.shape, wanted) for b in blocks)
    elif table.records:
        chunks = json_files.to_chunks(enumerate(table.records, 1), wanted, "record")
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
    limits.check_columns(len(names))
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
    above = delimited.rows_of(lines[: max(shape.skip - 1, 0)][-1:], shape.delimiter)
    clues = Clues(member.name, shape.names, rows, above=above[0] if above else [])
    mapping, preset = _with_preset(mapping, clues)
    width = max(map(len, rows), default=0)
    if mapping.columns:
        shape = shape._replace(names=[*mapping.columns, *[""] * (width - len(mapping.columns))])
    if preset and preset.extra_headers:
        shape = shape._replace(skip=shape.skip + preset.extra_headers)
        rows = rows[preset.extra_headers :]
    if is_numbered := not shape.names:
        shape = shape._replace(names=[str(place + 1) for place in range(width)])
    sample = _sample(shape.names, rows)
    return Table(member, "CSV", shape, sample, mapping, preset, encoding, is_numbered=is_numbered)


def _json_table(member: Member, start: str, mapping: FileMapping, encoding: str) -> Table:
    by_line = json_files.is_json_lines(start)
    mapping, preset = _with_preset(mapping, Clues(member.name, [], [], start[:100_000]))
    whole = json_files.read_unusual(start, mapping)
    with open_member(member) as opened:
        placed = enumerate(whole) if whole else json_files.read_records(opened, mapping, by_line)
        found = (record for _, record in placed if isinstance(record, dict))
        records = list(itertools.islice(found, _SAMPLE_ROWS * 10))
    if not records:
        raise InputError("it has no records. Give a file of ticks, or check --records")
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.check_columns(len(names))
    rows = [[as_text(record.get(name)) for name in names] for record in records[:_SAMPLE_ROWS]]
    if not preset:
        mapping, preset = _with_preset(mapping, Clues(member.name, names, rows, is_sparse=True))
    if preset:  # It knows of keys that only some records have.
        names += [
            name for name in preset.mapping.fields.given().values() if name and name not in names
        ]
    kind: Kind = "JSON Lines" if by_line and not whole else "JSON"
    shape = Shape("", names, 0)
    return Table(
        member, kind, shape, _sample(names, rows), mapping, preset, encoding, records=whole
    )


def _parquet_table(member: Member, opened: Opened, mapping: FileMapping) -> Table:
    file = ParquetRows(opened.content)
    names = file.names
    firsts = itertools.islice(file.chunks(names, _SAMPLE_ROWS), 1)
    columns = [_as_sample(chunk.columns[name]) for chunk, _ in firsts for name in names]
    rows = [list(row) for row in zip(*columns, strict=True)]
    clues = Clues(member.name, names, rows, metadata=file.metadata)
    mapping, preset = _with_preset(mapping, clues)
    return Table(
        member, "Parquet", Shape("", names, 0), _sample(names, rows), mapping, preset, None
    )


def _as_sample(cells: pa.Array) -> list[str]:
    if pa.types.is_temporal(cells.type) or pa.types.is_nested(cells.type):
        cells = as_strings(cells)
    return [as_text(value) for value in cells.to_pylist()]
