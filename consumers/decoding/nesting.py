"""How deeply a JSON text nests, found without parsing it."""

import re

import numpy as np

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STRING = re.compile(rb'"[^"]*"?')


def nests_deeper(text: bytes, limit: int) -> bool:
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    # Nearly every string holds no bracket, and so comes down to an empty pair of quotes.
    structure = text.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = np.frombuffer(_STRING.sub(b"", structure), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1).astype(np.int32)
    return bool(steps.cumsum(dtype=np.int32).max(initial=0) > limit)
