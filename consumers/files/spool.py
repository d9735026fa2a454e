"""Batches set aside in a temporary file. It has no name, so it holds only what we put there."""

import os
import pickle
from collections.abc import Iterator
from typing import IO, Any


def put(file: IO[bytes], value: object) -> int:
    offset = file.seek(0, os.SEEK_END)
    pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return offset


def get(file: IO[bytes], offsets: list[int]) -> Iterator[Any]:
    for offset in offsets:
        file.seek(offset)
        yield pickle.load(file)
