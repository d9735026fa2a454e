"""Parquet files as chunks of rows. The fields of a struct are columns with dotted names."""

import io
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from volmon.consumers.files import limits
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.times import DAY_NS

_ROWS = 65_536
_PANDAS_INDEX = "__index_level_0__"
_BYTES_A_ROW = 8  # the least that a row takes in memory
_FIXED_POINT = {8: 1e9, 16: 1e16}  # NautilusTrader's units, by a number's bytes


class ParquetRows:
    def __init__(self, content: IO[bytes]) -> None:
        self._size = content.seek(0, io.SEEK_END)
        stored = pyarrow.parquet.read_metadata(content)
        limits.check_columns(stored.num_columns)
        groups = map(stored.row_group, range(stored.num_row_groups))
        unpacked = max(sum(g.total_byte_size for g in groups), stored.num_rows * _BYTES_A_ROW)
        limits.check_packing(unpacked, self._size)
        schema = stored.schema.to_arrow_schema()
        # Left as dictionaries, texts can be measured before they are repeated in every row.
        texts = [field.name for field in schema if _is_text(field.type)]
        self._file = pyarrow.parquet.ParquetFile(
            content, metadata=stored, read_dictionary=texts, buffer_size=1 << 18, pre_buffer=False
        )
        self.metadata = {
            key.decode(errors="replace"): value.decode(errors="replace")
            for key, value in (schema.metadata or {}).items()
        }
        self._stored_as = {
            name: field.name for field in schema for name in _leaf_names(field.name, field.type)
        }
        self.names = [name for field in schema for name in _leaf_names(field.name, field.type)]
        self._is_fixed_point = "instrument_id" in self.metadata or "bar_type" in self.metadata

    def chunks(self, wanted: Sequence[str], rows: int = _ROWS) -> Iterator[tuple[Chunk, float]]:
        """With the share of the file read so far."""
        stored = list(dict.fromkeys(self._stored_as[name] for name in wanted))
        done = 0
        for batch in self._file.iter_batches(rows, columns=stored, use_threads=False):
            places = np.arange(done + 1, done + len(batch) + 1)
            done += len(batch)
            columns: dict[str, pa.Array] = {}
            for name, cells in zip(batch.schema.names, batch.columns, strict=True):
                columns |= zip(_leaf_names(name, cells.type), _leaves(cells), strict=True)
            readable = {name: self._readable(columns[name]) for name in wanted}
            yield Chunk(readable, places, [], "row"), done / self._file.metadata.num_rows

    def _readable(self, cells: pa.Array) -> pa.Array:
        """Cells in one of the types that the readers know."""
        if isinstance(cells.type, pa.BaseExtensionType):
            cells = cells.storage
        if pa.types.is_dictionary(cells.type):
            if _is_text(cells.type.value_type):
                lengths = pc.binary_length(cells.dictionary).take(cells.indices)
                limits.check_packing(pc.sum(lengths).as_py() or 0, self._size)
            cells = self._readable(cells.dictionary).take(cells.indices)
        kind = cells.type
        if pa.types.is_fixed_size_binary(kind) and self._is_fixed_point:
            return _from_fixed_point(cells)
        if _is_text(kind) or pa.types.is_fixed_size_binary(kind):
            return _as_text(cells)
        if pa.types.is_duration(kind):
            ns = cells.cast(pa.duration("ns"), safe=False).cast(pa.int64())
            is_in_a_day = pc.and_(pc.greater_equal(ns, 0), pc.less(ns, DAY_NS))
            return pc.if_else(is_in_a_day, ns, None).cast(pa.time64("ns"))
        if pa.types.is_float16(kind):
            return pa.array(cells.to_numpy(zero_copy_only=False).astype(np.float64))
        is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
        if is_list and pa.types.is_integer(kind.value_type):
            return pc.binary_join(cells.cast(pa.list_(pa.string())), ",")
        return cells


def _is_text(kind: pa.DataType) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def _as_text(cells: pa.Array) -> pa.Array:
    """Bytes that are no text are shown in hexadecimal, which no reader takes for a number."""
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        shown = [cell and f"bytes {cell[:16].hex()}" for cell in cells.to_pylist()]
        return pa.array(shown, pa.string())


def _from_fixed_point(cells: pa.Array) -> pa.Array:
    if (unit := _FIXED_POINT.get(cells.type.byte_width)) is None:
        return _as_text(cells)
    whole = (cell and int.from_bytes(cell, "little", signed=True) for cell in cells.to_pylist())
    return pa.array([None if each is None else each / int(unit) for each in whole], pa.float64())


def _leaf_names(name: str, kind: pa.DataType) -> list[str]:
    if not pa.types.is_struct(kind):
        return ["" if name == _PANDAS_INDEX else name]
    return [leaf for field in kind for leaf in _leaf_names(f"{name}.{field.name}", field.type)]


def _leaves(cells: pa.Array) -> list[pa.Array]:
    if not pa.types.is_struct(cells.type):
        return [cells]
    return [leaf for field in cells.flatten() for leaf in _leaves(field)]
