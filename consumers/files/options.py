"""What a file cannot say for itself."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ReadOptions:
    timezone: str = "UTC"  # of stamps without an offset
    symbol: str | None = None  # of a file without a symbol column; by default the file's name
