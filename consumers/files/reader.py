"""Understand every file, then stream their ticks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from volmon.consumers.batch import LONGEST_SYMBOL, TickBatch, is_symbol
from volmon.consumers.decoding.columns import listed
from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.errors import InputError
from volmon.consumers.files import ordering
from volmon.consumers.files.archives import Member, Scratch, find_members, naming
from volmon.consumers.files.describing import describe, name_some
from volmon.consumers.files.hops import find_hop
from volmon.consumers.files.layout import find_layout
from volmon.consumers.files.merge import MergeInput, merge_by_time, merge_keys
from volmon.consumers.files.opening import open_file
from volmon.consumers.files.options import Habits, ReadOptions, Sessions
from volmon.consumers.files.presets import PRESETS
from volmon.consumers.files.tables import find_table, read_chunks
from volmon.consumers.files.text import LEGACY
from volmon.consumers.files.ticks import SniffedFile, TickMaker
from volmon.consumers.files.zones import zone_named

Progress = Callable[[float], None]
TickSource = Path | Member  # a file, or a table in memory


class TickFiles:
    """Files of ticks. Making this checks the start of each, and raises `InputError` for a bad one.

    Damage further in raises it when reached.
    """

    def __init__(self, sources: Sequence[TickSource], options: ReadOptions) -> None:
        check_options(options)
        _check_distinct([source for source in sources if isinstance(source, Path)])
        self._scratch = Scratch()
        self.files: list[SniffedFile] = []
        self._first_keys: list[int] = []
        self._most_symbols = options.most_symbols
        self._symbols: set[str] = set()
        self._hop: str | None = None
        for source in sources:
            for member in self._members_of(source, options.mapping):
                with naming(member.label):
                    file, first = open_file(member, options)
                is_ordered = len(first) and not file.conventions.newest_first
                self._first_keys.append(int(merge_keys(first.ts_ns)[0]) if is_ordered else 0)
                self.files.append(file)

    def batches(self, on_progress: Progress | None = None) -> Iterator[TickBatch]:
        """The ticks of all files, merged by time. `on_progress` gets the share read, up to 1."""
        for batch in self._merged(on_progress):
            self._watch(batch)
            yield batch

    def _merged(self, on_progress: Progress | None) -> Iterator[TickBatch]:
        sizes = [file.table.member.size for file in self.files]
        done = np.zeros(len(sizes))
        total = sum(sizes)

        def stream(index: int) -> Iterator[TickBatch]:
            with naming(self.files[index].table.member.label):
                for batch, share in _read(self.files[index]):
                    self._count_symbols(batch)
                    done[index] = share * sizes[index]
                    if on_progress:
                        on_progress(min(done.sum() / total, 1.0))
                    yield batch

        if self.files[0].table.mapping.sort:
            return ordering.sort(batch for index in range(len(sizes)) for batch in stream(index))
        if len(sizes) == 1:
            return stream(0)
        keys = enumerate(self._first_keys)
        return merge_by_time([MergeInput(key, partial(stream, index)) for index, key in keys])

    def follow(self, calendar: Sessions) -> None:
        """Place dates on another calendar. No file may be taken to start later than it does."""
        self.files = [file._replace(calendar=calendar) for file in self.files]
        self._first_keys = [0] * len(self.files)

    def description(self) -> list[str]:
        """The columns that are read, and then in one line the choices made so far."""
        return describe(self.files) + [" ".join(notes) for notes in [self.notes()] if notes]

    def notes(self) -> list[str]:
        """The choices made in reading, with the files that each applies to."""
        return self._by_file([file.conventions.notes for file in self.files])

    def warnings(self) -> list[str]:
        """What may be wrong with the reading, as far as it has come."""
        doubts = self._by_file([file.conventions.doubts for file in self.files])
        return doubts + ([self._hop] if self._hop else [])

    def habits(self, earlier: Habits) -> Habits:
        """Those of the input so far, these files included."""
        table, layout, conventions, *_ = self.files[-1]
        habits = conventions.habits(earlier)
        return (
            replace(habits, columns=tuple(table.names), layout=layout) if layout.notes else habits
        )

    def _by_file(self, texts: list[list[str]]) -> list[str]:
        labels: dict[str, list[str]] = {}
        for file, own in zip(self.files, texts, strict=True):
            for text in own:
                labels.setdefault(text, []).append(file.table.member.label)
        return [
            text if len(found) == len(self.files) else f"{name_some(found)}: {text}"
            for text, found in labels.items()
        ]

    def _count_symbols(self, batch: TickBatch) -> None:
        self._symbols.update(batch.symbols)
        if len(self._symbols) > self._most_symbols:
            raise InputError(
                f"there are over {self._most_symbols:,} symbols. Check their column with"
                " volmon inspect and --field symbol=NAME, or raise limits.symbols"
            )

    def _watch(self, batch: TickBatch) -> None:
        if not self._hop and (hop := find_hop(batch.codes, batch.price)):
            self._hop = (
                f"The price of {batch.symbols[hop.group]!r} keeps hopping between levels, such as"
                f" {hop.lower:g} and {hop.upper:g}, so its volatility is likely wrong. If these are"
                " several instruments, name their column with --field symbol=NAME. If they are a"
                " wide spread, quotes serve better."
            )

    def _members_of(self, source: TickSource, mapping: FileMapping) -> list[Member]:
        if isinstance(source, Member):
            return [source]
        return choose_members(source, mapping, self._scratch)


def read_ticks(
    paths: Sequence[Path], options: ReadOptions, on_progress: Progress | None = None
) -> Iterator[TickBatch]:
    return TickFiles(paths, options).batches(on_progress)


def check_options(options: ReadOptions) -> None:
    mapping = options.mapping
    if zone_named(options.timezone or "UTC") is None:
        raise InputError(
            f"Unknown time zone {options.timezone!r}. Give --timezone a name like America/New_York."
        )
    try:
        b"text".decode(mapping.encoding or "utf-8", "replace")
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {mapping.encoding!r}. Give one like cp1251.") from None
    if mapping.symbol is not None and not is_symbol(mapping.symbol):
        raise InputError(f"--symbol must be 1 to {LONGEST_SYMBOL} printable characters.")
    if mapping.preset not in (None, *PRESETS):
        raise InputError(f"Unknown preset {mapping.preset!r}. Choose from {', '.join(PRESETS)}.")


def choose_members(path: Path, mapping: FileMapping, scratch: Scratch) -> list[Member]:
    """All the files of an archive, and of a workbook the sheet that is named or has prices."""
    members = find_members(path, scratch)
    sheets = [member for member in members if member.sheet is not None]
    if len({member.name for member in sheets}) == len(sheets) and not (sheets and mapping.sheet):
        return members
    chosen = [
        member
        for member in sheets
        if (member.sheet == mapping.sheet if mapping.sheet else _has_prices(member, mapping))
    ]
    if sorted(member.name for member in chosen) != sorted({member.name for member in sheets}):
        titles = listed([str(member.sheet) for member in sheets])
        raise InputError(f"{path}: choose one of its sheets with --sheet: {titles}.")
    return [member for member in members if member.sheet is None or member in chosen]


def _has_prices(member: Member, mapping: FileMapping) -> bool:
    try:
        find_layout(find_table(member, mapping, needs_header=False))
    except InputError:
        return False
    return True


def _check_distinct(paths: Sequence[Path]) -> None:
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path}: it is given twice. Name each file once.")
        seen.add(path.resolve())


def _read(file: SniffedFile) -> Iterator[tuple[TickBatch, float]]:
    maker = TickMaker(file)
    with closing(read_chunks(file.table, file.layout.wanted)) as chunks:
        for chunk, share in ordering.reverse(chunks) if file.conventions.newest_first else chunks:
            batch = maker.make(chunk)
            _note_code_page(file, chunk.legacy, batch)
            yield batch, share
    maker.clock.finish()


def _note_code_page(file: SniffedFile, legacy: bool, batch: TickBatch) -> None:
    note = f"It is not UTF-8, so symbols are read as {LEGACY}; --encoding gives another code page."
    matters = batch.refusals or not "".join(batch.symbols).isascii()
    if legacy and matters and note not in file.conventions.notes:
        file.conventions.notes.append(note)
