"""Messages on disk, in one JSON Lines file for each stream."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from volmon.consumers.errors import InputError
from volmon.stream.messages import STREAMS, Message


class StreamFiles:
    """Appends to `<stream><suffix>` in a directory."""

    def __init__(self, directory: Path, suffix: str = ".jsonl", mode: str = "ab") -> None:
        self.paths = {stream: directory / f"{stream}{suffix}" for stream in STREAMS}
        self._encoder = msgspec.json.Encoder()
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._files = {stream: path.open(mode) for stream, path in self.paths.items()}
        except OSError as error:
            raise InputError(
                f"can't write to {directory}: {error.strerror}. Name a writable directory."
            ) from None

    def write(self, messages: Sequence[Message]) -> None:
        by_stream: defaultdict[str, list[Message]] = defaultdict(list)
        for message in messages:
            by_stream[message.stream].append(message)
        for stream, group in by_stream.items():
            self._files[stream].write(self._encoder.encode_lines(group))
            self._files[stream].flush()

    def close(self) -> None:
        for file in self._files.values():
            file.close()


@contextlib.contextmanager
def replacing(directory: Path) -> Iterator[StreamFiles]:
    """New files that take the place of earlier results only if the block ends without an error."""
    files = StreamFiles(directory, ".jsonl.partial", "wb")
    try:
        with contextlib.closing(files):
            yield files
        for path in files.paths.values():
            path.replace(path.with_suffix(""))
    finally:
        for path in files.paths.values():
            path.unlink(missing_ok=True)


class JsonLinesSink:
    def __init__(self, directory: Path) -> None:
        self._files = StreamFiles(directory)

    async def send(self, messages: Sequence[Message]) -> None:
        await asyncio.to_thread(self._files.write, messages)

    def close(self) -> None:
        self._files.close()
