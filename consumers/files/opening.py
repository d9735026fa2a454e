"""From a path to bytes and to text. Compression and encoding are told by content, not by name."""

import codecs
import gzip
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from volmon.consumers.errors import InputError

_BLOCK_CHARACTERS = 1 << 21
_LONGEST_LINE = 1 << 20
_PARQUET = b"PAR1"
_UNREAD_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Opened(NamedTuple):
    stored: IO[bytes]  # the file itself, whose position measures progress
    content: IO[bytes]  # decompressed
    is_parquet: bool


class TextBlock(NamedTuple):
    first_line: int
    text: str  # whole lines, each ending in "\n"


@contextmanager
def open_file(path: Path) -> Iterator[Opened]:
    if path.is_dir():
        raise InputError("it is a folder. Name the files in it")
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file. Save the input to a file first")
    with ExitStack() as stack:
        stored: IO[bytes] = stack.enter_context(path.open("rb"))
        content = stored
        if _head(stored).startswith(b"\x1f\x8b"):
            content = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stored)))
        head = _head(content)
        for magic, kind in _UNREAD_FORMATS.items():
            if head.startswith(magic):
                raise InputError(f"it is {kind}. Unpack or save it as CSV, JSON Lines or Parquet")
        if head.startswith(_PARQUET) and content is not stored:
            # Parquet is read by seeking, which gzip can only do by starting again.
            unpacked = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(content, unpacked)
            content = unpacked
        yield Opened(stored, content, head.startswith(_PARQUET))


def text_blocks(content: IO[bytes]) -> Iterator[TextBlock]:
    """The text, whatever its line endings. A byte that does not decode becomes U+FFFD."""
    line = 1
    with io.TextIOWrapper(content, _encoding(_head(content)), errors="replace") as stream:
        while text := stream.read(_BLOCK_CHARACTERS):
            rest = stream.readline(_LONGEST_LINE)
            if len(rest) == _LONGEST_LINE:
                line += text.count("\n")
                raise InputError(f"line {line} is over a million characters. Put one tick a line")
            text += rest
            if not text.endswith("\n"):
                text = text.removesuffix("\x1a") + "\n"
            yield TextBlock(line, text)
            line += text.count("\n")


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(256)
    stream.seek(0)
    return head


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8-sig"
