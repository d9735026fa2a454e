"""What a file's first rows show of how it was written."""

import re
from contextlib import closing
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import structs
from numpy.typing import NDArray

from volmon.consumers.decoding.columns import BAR_EDGES, TIME_ROLES, plain
from volmon.consumers.decoding.mapping import UNIT_NS, FileMapping
from volmon.consumers.decoding.timestamps import NO_TIME, SECOND_NS, Stamps, from_counts
from volmon.consumers.errors import InputError
from volmon.consumers.files import daily, dates, times
from volmon.consumers.files.bars import Bars, find_bars
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.first_rows import steps_within
from volmon.consumers.files.options import DayRule, Habits, Layout, ReadOptions
from volmon.consumers.files.presets.clues import date_in
from volmon.consumers.files.tables import Table, read_chunks
from volmon.consumers.files.zone_clues import zone_in_cells, zone_in_names
from volmon.consumers.files.zones import to_utc

_FEWEST_TELLING_STEPS = 50  # With fewer, a piece follows the earlier ones.
_FEWEST_SLOW_STEPS = 4
_YEAR_NS = 365 * times.DAY_NS
_SHORTEST_BAR_NS = 60 * SECOND_NS
_CALENDAR_ZONE = "the calendar's zone; --timezone gives another"


class Clock(NamedTuple):
    """How to read a table's stamps."""

    roles: dict[str, str]  # its time columns
    mapping: FileMapping  # with the order of dates and the day settled
    daily: bool  # the stamps are dates
    notes: list[str]
    day_rule: DayRule | None = None  # if the stamps stand for dates, but have a time of day

    def read(self, chunk: Chunk) -> Stamps:
        cells = {role: chunk.columns[name] for role, name in self.roles.items()}
        if self.day_rule:
            midnights = daily.to_dates(times.read_stamps(cells, self.mapping), self.day_rule)
            return Stamps(midnights, np.zeros(len(midnights), np.bool_))
        if self.daily:
            cells = {"date": times.without_midnight(cells.get("date", next(iter(cells.values()))))}
        return times.read_stamps(cells, self.mapping)


class Conventions(NamedTuple):
    """How a file writes its times and orders its rows."""

    clock: Clock
    zone: ZoneInfo
    is_local: bool  # some stamps have no zone of their own
    has_weekends: bool
    newest_first: bool
    bars: Bars | None
    notes: list[str]  # the choices that the user should hear of
    follows_calendar_zone: bool  # so that another calendar would move its stamps
    doubts: list[str]  # what may be wrong with the reading
    step_ns: int  # from one price of a symbol to the next, if that is nearly always the same
    is_unsettled: bool  # it has a single time, of a bar's start or of a midnight

    def habits(self, earlier: Habits) -> Habits:
        """Those of the input so far, this file included."""
        return Habits(
            self.clock.daily,
            self.newest_first,
            self.clock.mapping.date_order or earlier.date_order,
            self.bars.length_ns if self.bars else earlier.bar_length_ns,
            self.bars.stamped if self.bars else earlier.bar_stamps,
            self.clock.day_rule,
        )


def find_clock(
    table: Table, roles: dict[str, str], first: Chunk, earlier: Habits | None = None
) -> Clock:
    roles = {role: roles[role] for role in TIME_ROLES if role in roles}
    mapping = table.mapping
    if earlier:
        mapping = mapping.with_date_order(earlier.date_order)
    notes = []
    if not (mapping.date_order or mapping.time_format) and (found := _date_order(table, roles)):
        order, evidence = found
        mapping = structs.replace(mapping, date_order=order)
        notes.append(f"Dates are in the order {order}: {evidence}.")
    if "date" not in roles and _has_times_of_day(table, roles):
        day = mapping.day or date_in(table.member.name) or date_in(table.member.label)
        if day is None:
            raise InputError(f"{first.place(0)}: the stamps have no date. Give --day YYYY-MM-DD")
        mapping = structs.replace(mapping, day=day)
        notes.append(f"The stamps are times of day on {day}.")
    if mapping.day or roles.keys() >= {"date", "time"}:
        _check_numbered_times(table.sample[roles.get("ts") or roles["time"]], mapping, first)
    clock = Clock(roles, mapping, False, notes)
    if earlier and earlier.day_rule:
        return clock._replace(daily=True, day_rule=earlier.day_rule)
    return clock._replace(daily=_has_only_dates(clock, first, bool(earlier and earlier.daily)))


def find_conventions(
    table: Table, layout: Layout, clock: Clock, first: Chunk, options: ReadOptions
) -> Conventions:
    earlier = options.earlier
    zone, whose = find_zone(table, clock, options)
    stamps = clock.read(first)
    ns, zoned = stamps
    _refuse_wrong_era(ns, first, table.mapping)
    steps = _steps_within_symbols(ns, layout, first)
    if not (clock.daily or earlier):
        market = options.calendar.zone if options.calendar else zone
        if rule := daily.find_day_rule(stamps, steps, market, options.calendar):
            clock = clock._replace(daily=True, day_rule=rule)
            ns, zoned = clock.read(first)
    known = ns != NO_TIME
    notes = list(clock.notes)
    if clock.day_rule:
        notes.append(daily.describe_rule(clock.day_rule))
    elif clock.daily:
        notes.append("The stamps are dates, so each price is taken as that day's close.")
    elif not zoned[known].all():
        notes.append(f"Stamps without a zone are read in {zone.key}, {whose}.")
    newest_first = bool((steps < 0).sum() > 4 * (steps > 0).sum())
    is_short = len(steps) < _FEWEST_TELLING_STEPS
    if earlier and is_short:
        newest_first = earlier.newest_first
    if newest_first:
        notes.append("The rows run newest first, and are read in reverse.")
    bars = None
    if layout.bars and not clock.daily and known.any():
        utc = np.where(zoned, ns, to_utc(ns, zone))
        stamped = _stamped(table, clock)
        if earlier and earlier.bar_stamps and not stamped:
            stamped = earlier.bar_stamps, "as the earlier ones are"
        are_epochs = zoned[known].all() and _are_numbers(table, clock)
        bars = find_bars(utc[utc != NO_TIME], steps, stamped, options.calendar, bool(are_epochs))
        if earlier and earlier.bar_length_ns and (is_short or not bars.length_ns):
            bars = bars._replace(length_ns=earlier.bar_length_ns)
        notes.append(
            f"Bars of {bars.length_ns / 1e9:g} s are stamped at their {bars.stamped}, {bars.why}."
        )
    step_ns = _days_apart(steps) if clock.daily else _regular_step(steps, bars is not None)
    if step_ns >= _SHORTEST_BAR_NS and not (bars or clock.daily):
        notes.append(
            f"Prices come every {step_ns / 1e9:g} s, and each is taken as known at its stamp."
            " If they close bars that are stamped at their start, give --bar-stamps start."
        )
    has_weekends = not np.is_busday(ns[known].view("datetime64[ns]").astype("datetime64[D]")).all()
    is_local = not zoned[known].all()
    lacks_length = bool(bars and bars.stamped == "start" and not bars.length_ns)
    may_be_date = not (earlier or clock.daily or steps.any()) and _has_only_dates(
        clock, first, True
    )
    return Conventions(
        clock,
        zone,
        is_local,
        has_weekends,
        newest_first,
        bars,
        notes,
        doubts=[],
        follows_calendar_zone=is_local and whose == _CALENDAR_ZONE,
        step_ns=step_ns,
        is_unsettled=lacks_length or may_be_date,
    )


def _steps_within_symbols(ns: NDArray[np.int64], layout: Layout, first: Chunk) -> NDArray[np.int64]:
    """The time from each readable stamp to the next one of the same symbol."""
    known = ns != NO_TIME
    codes = np.zeros(len(ns), np.int32)
    if "symbol" in layout.roles:
        symbols = as_strings(first.columns[layout.roles["symbol"]]).fill_null("")
        codes = symbols.dictionary_encode().indices.to_numpy()
    return steps_within(codes[known], ns[known])


def _refuse_wrong_era(ns: NDArray[np.int64], first: Chunk, mapping: FileMapping) -> None:
    """A count in too small a unit lands in January 1970."""
    known = ns[ns != NO_TIME]
    if mapping.time_unit and len(known) and (known < _YEAR_NS).all() and (known >= 0).all():
        raise InputError(
            f"{first.place(0)}: in the unit {mapping.time_unit}, the stamps are in 1970."
            " Give a larger --time-unit, or none"
        )


def _check_numbered_times(cells: list[str], mapping: FileMapping, first: Chunk) -> None:
    """34261 counts seconds, and 93003671 spells 09:30:03.671. Each can pass for the other."""
    counts = np.array([int(cell) for cell in cells if re.fullmatch(r"\d{1,15}", cell, re.ASCII)])
    if mapping.time_format or len(counts) < max(len(cells) / 2, 1):
        return
    if unit_ns := UNIT_NS.get(mapping.time_unit or ""):
        whole = counts // (SECOND_NS // unit_ns)
        if (whole > times.DAY_NS // SECOND_NS).all() and _spell_times(whole).all():
            raise InputError(
                f"{first.place(0)}: as counts, the times lie past the end of their day. If they"
                " spell hours, minutes and seconds, give --time-format %H%M%S%f and no --time-unit"
            )
    elif counts.max() < 10**6 and _spell_times(counts).mean() < 0.95:
        raise InputError(
            f"{first.place(0)}: the times are numbers that don't spell hours, minutes and seconds."
            " If they count seconds since midnight, give --time-unit s"
        )


def _spell_times(numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    return (numbers < 240_000) & (numbers // 100 % 100 < 60) & (numbers % 100 < 60)


def _are_numbers(table: Table, clock: Clock) -> bool:
    cells = table.sample[next(iter(clock.roles.values()))]
    return all(re.fullmatch(r"[\d.]*", cell) for cell in cells)


def _days_apart(steps: NDArray[np.int64]) -> int:
    """The usual step between rows of dates: a day, unless they are a week or more apart."""
    days = np.rint(np.abs(steps[steps != 0]) / times.DAY_NS)
    is_slower = len(days) >= _FEWEST_SLOW_STEPS and np.quantile(days, 0.2) >= 5
    return times.DAY_NS * (int(np.median(days)) if is_slower else 1)


def _regular_step(steps: NDArray[np.int64], are_bars: bool) -> int:
    """Or 0. Hourly bars of a stock have a night after every seventh."""
    lengths, counts = np.unique(np.abs(steps), return_counts=True)
    is_regular = len(steps) >= (8 if are_bars else 20) and counts.max() >= 0.75 * len(steps)
    return int(lengths[counts.argmax()]) if is_regular else 0


def _date_order(table: Table, roles: dict[str, str]) -> tuple[str, str] | None:
    name = roles.get("date") or next(iter(roles.values()))
    sample = pa.array(table.sample[name], pa.string())
    if not pc.match_substring_regex(sample, dates.SHORT_DATE).true_count:
        return None
    with closing(read_chunks(table, [name])) as chunks:
        return dates.settle_order(
            (as_strings(chunk.columns[name]), chunk.place(0))
            for chunk, _ in chunks
            if len(chunk.places)
        )


def _has_times_of_day(table: Table, roles: dict[str, str]) -> bool:
    cells = pa.array(
        [cell for cell in table.sample[next(iter(roles.values()))] if cell], pa.string()
    )
    if form := table.mapping.time_format:
        return not times.has_date(form)
    if unit_ns := UNIT_NS.get(table.mapping.time_unit or ""):
        since_midnight = from_counts(cells, unit_ns)
        found = ((since_midnight != NO_TIME) & (since_midnight < 2 * times.DAY_NS)).sum()
    else:
        found = pc.match_substring_regex(cells, r"^\d\d?:").true_count
    return bool(found > len(cells) / 2)


def _has_only_dates(clock: Clock, first: Chunk, expects_dates: bool) -> bool:
    """Every stamp is written without a time, or at midnight."""
    head = first.take(np.arange(0, len(first.places), 1 + len(first.places) // 1000))
    ns, zoned = clock._replace(daily=len(clock.roles) == 1).read(head)
    known = ns != NO_TIME
    at_midnight = known.any() and not zoned[known].any() and not (ns[known] % times.DAY_NS).any()
    # One midnight alone may be the first moment of a file of ticks.
    is_date = expects_dates or clock.roles.keys() == {"date"} or len(set(ns[known].tolist())) > 1
    written = pa.concat_arrays([as_strings(head.columns[name]) for name in clock.roles.values()])
    is_date |= not pc.match_substring_regex(written, r":|\d{9}|\d{8}.\d").true_count
    return bool(at_midnight and is_date and not clock.mapping.day)


def find_zone(table: Table, clock: Clock, options: ReadOptions) -> tuple[ZoneInfo, str]:
    if options.timezone:
        return ZoneInfo(options.timezone), "as given"
    if table.preset and table.preset.zone:
        return ZoneInfo(table.preset.zone), "the vendor's zone"
    if named := zone_in_names(clock.roles.values()):
        return named, "as the column's name says"
    if stated := zone_in_cells(table.sample):
        return stated, "as the file says"
    zone = options.calendar.zone if options.calendar else ZoneInfo("UTC")
    return zone, _CALENDAR_ZONE


def _stamped(table: Table, clock: Clock) -> tuple[str, str] | None:
    if stamped := table.mapping.bar_stamps:
        by_vendor = table.preset and table.preset.mapping.bar_stamps == stamped
        return stamped, "as this vendor does" if by_vendor else "as given"
    edge = BAR_EDGES.get(plain(clock.roles.get("ts", "")))
    return (edge, "as the column's name says") if edge else None
