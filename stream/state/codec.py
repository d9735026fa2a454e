"""The stored form of a group of named values: one checked header, and its large arrays in pages.

    key                         value
    <group>///<owner>           "VM", version (2 bytes), CRC-32 (4 bytes), then MessagePack
    close/<number>//<owner>     the same, for one entry of a symbol's changelog
    <group>/<name>/<n>/<owner>  bytes 2048 n to 2048 (n + 1) of an array; absent if all are zero

The header holds the plain values, the small arrays, and each paged array's type, shape and CRC-32.
Only pages that changed are written again. Numbers are little-endian.
"""

import math
import struct
import zlib
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import msgspec
import numpy as np

from volmon.stream.state import schema
from volmon.stream.state.migrations import migrate
from volmon.stream.state.schema import Dtype, Values

Changes = dict[bytes, bytes | None]  # None deletes

_MAGIC = b"VM"
_PREFIX = struct.Struct("<2sHI")
_PAGE = 2048
_LARGEST_UNPAGED = 256  # bytes
# An inline array changes whenever its header does, and a record costs more than its bytes.
_LARGEST_INLINE = 12_000
_INLINE_KEYS = {
    key
    for group in schema.GROUPS.values()
    for key, field in group.fields().items()
    if isinstance(field, schema.Array) and field.inline
}
_PLAIN_TYPES = frozenset({int, float, bool, str, bytes, type(None)})
_EMPTY_PAGE = bytes(_PAGE)
_LARGEST_ARRAY = 64 << 20
_KINDS: dict[str, Dtype] = {"d": "f8", "f": "f4", "l": "i8", "q": "i8"}


class DamagedStateError(Exception):
    """Stored state is not what was written."""


class NewerStateError(ValueError):
    """Stored state is from a later release. It is left alone."""


class _Array(msgspec.Struct, array_like=True):
    kind: Dtype
    shape: tuple[int, ...]
    content: bytes | int  # itself, or its pages' CRC-32


class _Header(msgspec.Struct, array_like=True):
    plain: dict[str, Any]
    arrays: dict[str, _Array]


_ENCODE = msgspec.msgpack.Encoder().encode
_DECODE = msgspec.msgpack.Decoder(_Header).decode


def key_of(group: str, owner: str, name: str = "", page: int | str = "") -> bytes:
    return f"{group}/{name}/{page}/{owner}".encode()


def owner_of(key: bytes) -> tuple[str, str]:
    """The group and the owner, however malformed the key."""
    parts = key.decode(errors="replace").split("/", 3)
    return parts[0], parts[-1]


class PagedRecord:
    """One owner's values of one group. It remembers, by hash, what it last wrote or read."""

    __slots__ = ("_group", "_header", "_key", "_owner", "_pages")

    def __init__(self, group: str, owner: str, name: str = "") -> None:
        """A record with a `name` can have no pages."""
        self._key = key_of(group, owner, name)
        self._group = group
        self._owner = owner
        self._header = 0
        self._pages: dict[str, tuple[int, int, tuple[int, ...]]] = {}  # CRC-32, hash, pages' hashes

    def write(self, values: Values, changes: Changes) -> None:
        """Add to `changes` the records that differ from those last written or read."""
        header = _Header({}, {})
        stale = set(self._pages)
        for name, value in values.items():
            if type(value) in _PLAIN_TYPES:
                header.plain[name] = value
                continue
            if not isinstance(value, np.ndarray):
                header.plain[name] = value.item() if isinstance(value, np.generic) else value
                continue
            kind = _KINDS[value.dtype.char]
            data = value.astype(f"<{kind}", copy=False).tobytes()
            content: bytes | int = data
            if len(data) > (_LARGEST_INLINE if name in _INLINE_KEYS else _LARGEST_UNPAGED):
                content = self._write_pages(name, data, changes)
                stale.discard(name)
            header.arrays[name] = _Array(kind, value.shape, content)
        for name in stale:
            self._write_pages(name, b"", changes)
            del self._pages[name]
        body = _ENCODE(header)
        if hash(body) != self._header:
            self._header = hash(body)
            changes[self._key] = seal(body, schema.VERSION)

    def erase(self, changes: Changes) -> None:
        self.write({}, changes)
        changes[self._key] = None

    def read(self, records: Mapping[bytes, bytes]) -> Values:
        """The stored values, migrated to the present format."""
        version, body = _unseal(records.get(self._key, b""))
        try:
            header = _DECODE(body)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise DamagedStateError(f"its header can't be decoded: {error}") from None
        # An older header is written anew at the next save, even if its body stays the same.
        self._header = hash(body) if version == schema.VERSION else 0
        arrays = {name: self._read_array(name, a, records) for name, a in header.arrays.items()}
        try:
            return migrate(self._group, header.plain | arrays, version)
        except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
            raise DamagedStateError(
                f"it can't be migrated from format {version}: {error!r}"
            ) from None

    def _write_pages(self, name: str, data: bytes, changes: Changes) -> int:
        """Add the pages that changed, and return the CRC-32 of the whole."""
        checksum, whole, before = self._pages.get(name, (0, 0, ()))
        if hash(data) == whole and before:
            return checksum
        pages = [data[start : start + _PAGE] for start in range(0, len(data), _PAGE)]
        after = [0 if _EMPTY_PAGE.startswith(page) else hash(page) or 1 for page in pages]
        for number, (old, new) in enumerate(zip_longest(before, after, fillvalue=0)):
            if new != old:
                key = key_of(self._group, self._owner, name, number)
                changes[key] = pages[number] if new else None
        checksum = zlib.crc32(data)
        self._pages[name] = checksum, hash(data), tuple(after)
        return checksum

    def _read_array(self, name: str, array: _Array, records: Mapping[bytes, bytes]) -> Any:
        kind = np.dtype(f"<{array.kind}")
        size = math.prod(array.shape) * kind.itemsize
        if len(array.shape) > 3 or not all(0 <= n <= _LARGEST_ARRAY for n in (size, *array.shape)):
            raise DamagedStateError(f"{name} has an impossible shape")
        data = array.content
        if isinstance(data, int):
            data = b"".join(
                records.get(key_of(self._group, self._owner, name, start // _PAGE))
                or _EMPTY_PAGE[: size - start]
                for start in range(0, size, _PAGE)
            )
            if self._write_pages(name, data, {}) != array.content:
                raise DamagedStateError(f"{name} fails its checksum")
        if len(data) != size:
            raise DamagedStateError(f"{name} is cut short")
        return np.frombuffer(data, kind).reshape(array.shape).astype(array.kind)


def seal_plain(values: Values) -> bytes:
    """The header of values that hold no array."""
    return seal(_ENCODE(_Header(values, {})), schema.VERSION)


def seal(body: bytes, version: int) -> bytes:
    """A header's stored form: its body behind the format's version and a checksum."""
    return _PREFIX.pack(_MAGIC, version, _checksum(version, body)) + body


def _checksum(version: int, body: bytes) -> int:
    """It covers the version, so that damage there is not taken for a later release."""
    return zlib.crc32(body, version)


def _unseal(value: bytes) -> tuple[int, bytes]:
    if len(value) < _PREFIX.size:
        raise DamagedStateError("its header is missing or cut short")
    magic, version, checksum = _PREFIX.unpack_from(value)
    body = value[_PREFIX.size :]
    if magic != _MAGIC or checksum != _checksum(version, body):
        raise DamagedStateError("its header fails its checksum")
    if version > schema.VERSION:
        raise NewerStateError(
            f"the stored state has format {version}, and this volmon reads up to {schema.VERSION}:"
            " upgrade volmon."
        )
    return version, body
