"""Understanding one file from its start, and checking that against its first ticks."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
from msgspec import structs

from volmon.consumers.batch import LONGEST_SYMBOL, Refusal, TickBatch, empty_batch
from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.errors import InputError
from volmon.consumers.files.archives import Member
from volmon.consumers.files.instruments import tell_instruments_apart
from volmon.consumers.files.layout import default_symbol, find_layout
from volmon.consumers.files.options import Habits, Layout, ReadOptions
from volmon.consumers.files.price_checks import doubt_of_scale, moves_like_a_price
from volmon.consumers.files.sniffing import find_clock, find_conventions
from volmon.consumers.files.tables import Table, find_table, first_chunk, read_chunks
from volmon.consumers.files.ticks import SniffedFile, TickMaker

_MOST_LEADING_REFUSALS = 100_000
_FEWEST_UNDATED = 20
_REMEDIES = {
    "malformed": "Give each line the header's fields, or each JSON record a ts and a price",
    "bad_timestamp": "Write stamps as 2024-03-25T14:30:00Z or as epochs with all their digits,"
    " or describe them: --time-format, such as %H%M%S%f for 93000250, or --time-unit s or ms for"
    " a count since midnight, or --time-unit excel for a spreadsheet's days",
    "bad_symbol": f"Give each row a symbol of up to {LONGEST_SYMBOL} characters; see --encoding",
    "bad_price": "Write prices as plain numbers, or name their column with --field price=NAME",
}


def open_file(member: Member, options: ReadOptions) -> tuple[SniffedFile, TickBatch]:
    """Also returns its first ticks."""
    file = _sniff(member, options)
    first = _first_ticks(file, needs_ticks=options.earlier is None)
    _check_prices(file, first)
    return file, first


def _sniff(member: Member, options: ReadOptions) -> SniffedFile:
    table = find_table(member, options.mapping, needs_header=False)
    layout = _earlier_layout(table, options.earlier) or find_layout(table)
    where = table.mapping.where | layout.where
    table = table._replace(mapping=structs.replace(table.mapping, where=where))
    first = first_chunk(table, layout.wanted)
    clock = find_clock(table, layout.roles, first, options.earlier)
    if (separated := tell_instruments_apart(table, layout, clock, first)) != layout:
        layout = separated
        first = first_chunk(table, layout.wanted)
    conventions = find_conventions(table, layout, clock, first, options)
    conventions.notes[:0] = [*_notes_of_table(table, options.mapping), *layout.notes]
    conventions.doubts.extend(layout.doubts)
    return SniffedFile(table, layout, conventions, options.calendar, options.market_of)


def _earlier_layout(table: Table, earlier: Habits | None) -> Layout | None:
    """A later piece may be too short to show what the numbers of the first one did."""
    if not (earlier and earlier.layout and earlier.columns == tuple(table.names)):
        return None
    return earlier.layout._replace(symbol=default_symbol(table))


def _notes_of_table(table: Table, given: FileMapping) -> Iterator[str]:
    if table.mapping.encoding and not given.encoding:
        yield f"The text is in {table.mapping.encoding}, as the names of its columns show."
    if table.preset:
        yield f"The layout is that of {table.preset.name}."


def _first_ticks(file: SniffedFile, needs_ticks: bool) -> TickBatch:
    """Read a file up to its first ticks."""
    maker = TickMaker(file, repeated_hour="first")
    refusals: list[Refusal] = []
    with closing(read_chunks(file.table, file.layout.wanted)) as chunks:
        for chunk, _ in chunks:
            batch = maker.make(chunk)
            undated = [each for each in batch.refusals if each.reason == "bad_timestamp"]
            if len(batch) and len(undated) > max(len(batch), _FEWEST_UNDATED):
                # The few that could be read are likely misread.
                raise _unreadable(undated[0], "most rows are no ticks")
            if len(batch):
                return batch
            refusals += batch.refusals
            if len(refusals) > _MOST_LEADING_REFUSALS:
                break
    if not needs_ticks:
        return empty_batch("")
    if not refusals:
        raise InputError("it has no rows. Give a file of ticks")
    raise _unreadable(refusals[0], "no row is a tick")


def _unreadable(example: Refusal, finding: str) -> InputError:
    reason, source, payload = example
    return InputError(
        f"{source.rpartition(', ')[2]}: {finding} ({reason.replace('_', ' ')} in"
        f" {payload!r}). {_REMEDIES[reason]}"
    )


def _check_prices(file: SniffedFile, first: TickBatch) -> None:
    """What the user has said of the prices is only doubted, and what we guessed is refused."""
    mapping = file.table.mapping
    if not (file.layout.wide or moves_like_a_price(first.price, first.codes)):
        column = file.layout.roles.get("price") or file.layout.roles["bid"]
        found = f"column {column!r} does not move like the price of one instrument"
        if not (mapping.fields.given().keys() & {"price", "bid", "symbol"} or mapping.columns):
            raise InputError(
                f"{found}. Name the price with --field price=NAME, or the column of symbols"
                " with --field symbol=NAME"
            )
        file.conventions.doubts.append(f"The {found}, so its volatility is likely wrong.")
    if mapping.price_scale is None:
        zone = file.calendar.zone.key if file.calendar else "UTC"
        quoted = first.price if first.bid is None else np.fmin(first.bid, first.price)
        if doubt := doubt_of_scale(quoted, first.symbols, zone):
            file.conventions.doubts.append(doubt)
