"""From a path to the files in it. Archives and compression are told by content, not by name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from volmon.consumers.errors import InputError
from volmon.consumers.files import limits
from volmon.consumers.files.workbook import save_sheets

PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": lambda stored: gzip.GzipFile(fileobj=stored),
    b"\x28\xb5\x2f\xfd": lambda stored: pa.CompressedInputStream(stored, "zstd"),
    b"\x50\x2a\x4d\x18": lambda stored: pa.CompressedInputStream(stored, "zstd"),
    b"\xfd7zXZ": lzma.LZMAFile,
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}
_UNREAD_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    rb"(?s).{257}ustar": "a tar archive. Unpack it",
    rb"7z\xbc\xaf|Rar!": "a 7z or RAR archive. Unpack it",
    rb"DBN[\x01-\x09]": "in Databento's binary encoding. Download or convert it as CSV",
    rb"%PDF|\x89PNG|ARROW1|\x89HDF": "not CSV, JSON, Parquet or xlsx. Export it as one of those",
}
_NOT_DATA = re.compile(r"(?i)(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$|\.(md|pdf|html?|checksum)$")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


class Member(NamedTuple):
    """One table's worth of bytes: a file, a file in an archive, or a sheet."""

    label: str  # for messages
    name: str  # which may hold a symbol or a date
    size: int
    stored: Callable[[], AbstractContextManager[IO[bytes]]]
    sheet: str | None = None
    packing: float = 1.0  # its size over what it takes in the user's file, through all archives


class Opened(NamedTuple):
    content: IO[bytes]  # decompressed
    head: bytes
    share: Callable[[], float]  # read so far


class Scratch:
    """Temporary files, which last as long as this object."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._count = 0
        # Opening an archive reads its whole list of files, which is too slow to do for each.
        self.open_archive = lru_cache(4)(zipfile.ZipFile)

    def new_path(self) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="volmon-")
        self._count += 1
        return Path(self._folder.name, str(self._count))

    def save(self, content: IO[bytes]) -> Path:
        with (path := self.new_path()).open("wb") as copy:
            shutil.copyfileobj(content, copy)
        return path

    def __del__(self) -> None:
        if self._folder:
            self._folder.cleanup()


class _Unpacked(io.RawIOBase):
    """A decompressor's output, for as long as it stays in proportion to its input."""

    def __init__(self, decompressor: IO[bytes], packed_bytes: Callable[[], float]) -> None:
        self._decompressor = decompressor
        self._packed_bytes = packed_bytes
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._decompressor.read(len(buffer))
        buffer[: len(data)] = data
        self._count += len(data)
        limits.check_packing(self._count, self._packed_bytes())
        return len(data)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Whatever stops a read comes out as an InputError that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}{', ' if error.has_place else ': '}{error}.") from None
    except FileNotFoundError:
        raise InputError(f"{label}: there is no such file. Check the path.") from None
    except PermissionError:
        raise InputError(f"{label}: permission denied. Make the file readable.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{label}: it is damaged, cut short or of an unknown kind ({str(error)[:200]!r}). "
            "Copy or export it again."
        ) from error


def find_members(path: Path, scratch: Scratch) -> list[Member]:
    """`-` is standard input. It, and any other pipe, is saved to disk first."""
    label, name = ("standard input", "stdin") if str(path) == "-" else (str(path), path.name)
    with naming(label):
        if str(path) == "-":
            path = scratch.save(sys.stdin.buffer)
        elif path.is_dir():
            raise InputError("it is a folder. Name the files in it")
        elif path.is_fifo():
            with path.open("rb") as pipe:
                path = scratch.save(pipe)
        elif path.exists() and not path.is_file():
            raise InputError("it is not a regular file. Save the input to a file first")
        return _expand(_on_disk(label, name, path), path, scratch, limits.DEEPEST_ARCHIVE)


@contextmanager
def open_member(member: Member) -> Iterator[Opened]:
    with ExitStack() as stack:
        stored = stack.enter_context(member.stored())
        content = stored
        head = stored.read(512)
        stored.seek(0)
        for magic, decompressor in _DECOMPRESSORS.items():
            if head.startswith(magic):
                unpacked = _Unpacked(decompressor(stored), lambda: stored.tell() / member.packing)
                buffered = stack.enter_context(io.BufferedReader(unpacked))
                content = buffered
                head = buffered.peek(512)[:512]
                break
        yield Opened(content, head, lambda: min(stored.tell() / max(member.size, 1), 1.0))


def _on_disk(label: str, name: str, path: Path, sheet: str | None = None) -> Member:
    return Member(label, name, path.stat().st_size, lambda: path.open("rb"), sheet)


def _expand(member: Member, path: Path | None, scratch: Scratch, depth: int) -> list[Member]:
    """`path` is where the member lies on disk, if it does."""
    with open_member(member) as opened:
        for pattern, kind in _UNREAD_FORMATS.items():
            if re.match(pattern, opened.head):
                raise InputError(f"it is {kind}")
        if not opened.head.startswith((PARQUET, _ZIP)):
            return [member]
        # Both are read by seeking, which a decompressor can only do by starting again.
        if path is None or _is_packed(path):
            path = scratch.save(opened.content)
    if opened.head.startswith(PARQUET):
        return [_on_disk(member.label, member.name, path)]
    entries = scratch.open_archive(path).infolist()
    if len(entries) > limits.MOST_MEMBERS:
        raise InputError(f"it holds over {limits.MOST_MEMBERS:,} files. Join them into fewer")
    packed_bytes = member.size / member.packing
    unpacked_bytes = sum(entry.file_size for entry in entries)
    limits.check_packing(unpacked_bytes, packed_bytes)
    if any(entry.filename == "xl/workbook.xml" for entry in entries):
        return _sheets(member, path, scratch)
    if not depth:
        raise InputError(f"its archives nest over {limits.DEEPEST_ARCHIVE} deep. Unpack it")
    open_archive = partial(scratch.open_archive, path)
    packing = max(unpacked_bytes / packed_bytes, 1.0)
    return [
        found
        for entry in _data_entries(entries)
        for found in _expand(_entry(member, open_archive, entry, packing), None, scratch, depth - 1)
    ]


def _is_packed(path: Path) -> bool:
    with path.open("rb") as stored:
        return not stored.read(4).startswith((PARQUET, _ZIP))


def _sheets(member: Member, path: Path, scratch: Scratch) -> list[Member]:
    sheets = save_sheets(path, scratch.new_path)
    if not sheets:
        raise InputError("it is empty. Give a file of ticks")
    return [
        _on_disk(f"{member.label}, sheet {title!r}", member.name, saved, title)
        for title, saved in sheets.items()
    ]


def _data_entries(entries: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """A text file beside a CSV file of the same name is its report, as in HistData's archives."""
    names = {entry.filename for entry in entries}
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("it is an ods or xlsb workbook. Save it as xlsx or CSV")
    reports = {name.removesuffix(".csv") + ".txt" for name in names if name.endswith(".csv")}
    found = [e for e in entries if e.filename not in reports and not _NOT_DATA.search(e.filename)]
    if not found:
        raise InputError("the archive holds no data file. Check that it is the right one")
    return found


def _entry(
    archive: Member,
    open_archive: Callable[[], zipfile.ZipFile],
    entry: zipfile.ZipInfo,
    packing: float,
) -> Member:
    def stored() -> IO[bytes]:
        try:
            return open_archive().open(entry)
        except (RuntimeError, NotImplementedError):
            raise InputError("it is encrypted or packed in a rare way. Unpack it") from None

    name = PurePosixPath(entry.filename).name
    return Member(f"{archive.label}/{entry.filename}", name, entry.file_size, stored, None, packing)
