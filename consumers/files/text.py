"""Bytes in any encoding and with any line ending, as blocks of UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from volmon.consumers.decoding.columns import is_known
from volmon.consumers.errors import InputError
from volmon.consumers.files.archives import Opened
from volmon.consumers.files.limits import LONGEST_LINE

BLOCK_BYTES = 1 << 21
LEGACY = "Windows-1252"
_CODE_PAGES = ("gb18030", "cp932", "cp949", "big5", "cp1251", "cp1250")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class TextBlock(NamedTuple):
    first_line: int
    lines: int
    data: bytes  # whole lines, each ending in "\n"
    legacy: bool = False  # it was not UTF-8, and nothing said what it was


def find_encoding(head: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return given or "utf-8"


def code_page_of_header(head: bytes) -> str | None:
    """The code page in which some first bytes, if not UTF-8, hold more names that we know."""
    if is_utf8(head):
        return None

    def known_names(code_page: str) -> int:
        cells = re.split(r"[,;|\t\r\n]", head.decode(code_page, "replace"))
        return sum(is_known(cell) for cell in cells if "\ufffd" not in cell)

    best = max((LEGACY, *_CODE_PAGES), key=known_names)
    return None if best == LEGACY else best


def is_utf8(start: bytes) -> bool:
    """The last character may be cut."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True


def pieces(opened: Opened, given: str | None) -> Iterator[bytes]:
    """Cut anywhere. Text that should be UTF-8 passes unchecked."""
    encoding = find_encoding(opened.head, given)
    decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
    mark = codecs.BOM_UTF8
    while data := opened.content.read(BLOCK_BYTES):
        yield (decoder.decode(data).encode() if decoder else data).removeprefix(mark)
        mark = b""


def text_blocks(opened: Opened, encoding: str | None) -> Iterator[TextBlock]:
    line = 1
    rest = b""
    for piece, following in pairwise(chain(filter(None, pieces(opened, encoding)), [b""])):
        data = rest + piece
        if not following and not (data := data.rstrip(b"\x1a")).endswith(b"\n"):
            data += b"\n"
        # A "\r" at the very end may be half of a line ending.
        end = 1 + (data.rfind(b"\n") if b"\n" in data else data.rstrip(b"\r").rfind(b"\r"))
        rest = data[end:]
        if end:
            yield (block := _block(line, data[:end]))
            line += block.lines
        if len(rest) > LONGEST_LINE:
            raise InputError(f"line {line}: it is over a million characters. Put one tick a line")


def decode(data: bytes) -> str:
    """Each line as UTF-8 if it can be, and else in the commonest legacy code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        lines = data.splitlines(keepends=True)
        return "".join(map(decode, lines)) if len(lines) > 1 else data.decode(LEGACY, "replace")


def _block(line: int, data: bytes) -> TextBlock:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    utf8 = data if data.isascii() else decode(data).encode()
    lines = int(np.count_nonzero(np.frombuffer(utf8, np.uint8) == ord("\n")))
    return TextBlock(line, lines, utf8, len(utf8) != len(data))
