"""Check every file, then stream their ticks."""

import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa

from volmon.consumers.batch import LONGEST_SYMBOL, Refusal, TickBatch, is_symbol
from volmon.consumers.errors import InputError
from volmon.consumers.files.merge import Source, merge_by_time, merge_keys
from volmon.consumers.files.opening import open_file
from volmon.consumers.files.options import ReadOptions
from volmon.consumers.files.tables import read_chunks
from volmon.consumers.files.ticks import TickMaker

_MOST_LEADING_REFUSALS = 100_000
_REMEDIES = {
    "malformed": "Give each line the header's number of fields, or a JSON ts and price",
    "bad_timestamp": "Write stamps as 2024-03-25T14:30:00Z or as epochs, in a column named ts",
    "bad_symbol": f"Give each row a symbol of up to {LONGEST_SYMBOL} characters, saved as UTF-8",
    "bad_price": "Write prices as plain numbers, in a column named price",
}


def read_ticks(
    paths: Sequence[Path],
    options: ReadOptions,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[TickBatch]:
    """The ticks of CSV, JSON Lines and Parquet files, merged by time.

    The start of every file is checked by this call, which raises `InputError` for an unreadable
    one. Damage further in raises it when reached. `on_progress` gets the share read, up to 1.
    """
    _check_options(options)
    first_keys = [_check_file(path, options) for path in paths]
    _check_distinct(paths)
    sizes = [path.stat().st_size for path in paths]
    done, total = [0.0] * len(paths), sum(sizes)

    def stream(index: int) -> Iterator[TickBatch]:
        for batch, share in _read_file(paths[index], options):
            done[index] = share * sizes[index]
            if on_progress:
                on_progress(min(sum(done) / total, 1.0))
            yield batch

    if len(paths) == 1:
        return stream(0)
    return merge_by_time([Source(key, partial(stream, i)) for i, key in enumerate(first_keys)])


def _read_file(path: Path, options: ReadOptions) -> Generator[tuple[TickBatch, float]]:
    maker = TickMaker(path, options)
    try:
        with open_file(path) as opened:
            for chunk, share in read_chunks(opened, path.stat().st_size):
                yield maker.make(chunk), share
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied. Make the file readable.") from None
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(
            f"{path}: it is damaged, cut short or of an unknown kind ({str(error)[:200]!r}). "
            "Copy or export it again."
        ) from error


def _check_options(options: ReadOptions) -> None:
    try:
        ZoneInfo(options.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {options.timezone!r}. Give --timezone a name like America/New_York."
        ) from None
    if options.symbol is not None and not is_symbol(options.symbol):
        raise InputError(f"--symbol must be 1 to {LONGEST_SYMBOL} printable characters.")


def _check_distinct(paths: Sequence[Path]) -> None:
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path}: it is given twice. Name each file once.")
        seen.add(path.resolve())


def _check_file(path: Path, options: ReadOptions) -> int:
    """Read a file up to its first ticks, and return the time at which it starts."""
    refusals: list[Refusal] = []
    with closing(_read_file(path, options)) as batches:
        for batch, _ in batches:
            if len(batch):
                _check_order(path, batch)
                return int(merge_keys(batch.ts_ns)[0])
            refusals += batch.refusals
            if len(refusals) > _MOST_LEADING_REFUSALS:
                break
    if not refusals:
        raise InputError(f"{path}: it has no rows. Give a file of ticks.")
    reason, source, payload = refusals[0]
    raise InputError(
        f"{source}: no row is a tick ({reason.replace('_', ' ')} in {payload!r}). "
        f"{_REMEDIES[reason]}."
    )


def _check_order(path: Path, batch: TickBatch) -> None:
    order = np.argsort(batch.codes, kind="stable")
    steps = np.diff(batch.ts_ns[order])[np.diff(batch.codes[order]) == 0]
    if (steps < 0).sum() > 1 + 4 * (steps > 0).sum():
        raise InputError(f"{path}: its rows run from newest to oldest. Sort them oldest first.")
