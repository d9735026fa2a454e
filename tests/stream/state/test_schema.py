"""The schema says exactly what is stored, and older formats are migrated to it."""

import json

import numpy as np
import pytest

from tests.stream.driving import batch, walk
from tests.stream.state.test_state import EVERYTHING, Process, market, read_golden
from volmon.engine.calibration.pending import PENDING
from volmon.engine.calibration.tails import TAILS
from volmon.engine.dpm.interval import MEMORY
from volmon.engine.multiscale.model import DRAW
from volmon.stream.intake.dtypes import CELL, STATE, TICK
from volmon.stream.state import schema
from volmon.stream.state.codec import DamagedStateError, PagedRecord, owner_of, seal
from volmon.stream.state.migrations import MIGRATIONS
from volmon.stream.state.schema import GROUPS, Array, Plain
from volmon.stream.state.validation import validate


def read_all(records):
    """The values of each header, by its group, owner and name."""
    places = (key.decode().split("/", 3) for key in records)
    headers = [(group, owner, name) for group, name, page, owner in places if not page]
    return {header: PagedRecord(*header).read(records) for header in headers}


def rewrite(records, group, owner, edit):
    """The records after an edit of one group's values, with sound checksums."""
    record = PagedRecord(group, owner)
    values = record.read(records)
    edit(values)
    changes = {}
    record.write(values, changes)
    return {key: value for key, value in (records | changes).items() if value is not None}


@pytest.fixture(scope="module")
def written():
    """Each (group, values) that is saved in runs which between them use every optional part."""
    found = []
    ticks = market()
    factors = {"P": {"weights": {"A": 1, "B": -1}, "model": "factor-sv"}}
    for settings in EVERYTHING, {"model": {"name": "ms-rv"}, "outside": [], "portfolios": factors}:
        process = Process({}, **settings)
        for rows in np.array_split(np.arange(len(ticks)), 80):
            process.take(ticks.take(rows))
            found += read_all(process.records).items()
    # A live symbol before its first close, and then a portfolio before its first forecast.
    live = Process({}, calendar="24/7", **EVERYTHING)
    stamps, prices = walk(7)
    for rows in slice(2), slice(2, 7):
        live.take(batch(stamps[rows], prices[rows]), int(stamps[rows][-1]))
        found += read_all(live.records).items()
    live.take(batch([stamps[-1] + 10**10], 100.0), int(stamps[-1]))  # It is early, and waits.
    found += read_all(live.records).items()
    return [(group, values) for (group, *_), values in found]


@pytest.fixture(scope="module")
def records():
    return read_golden(schema.VERSION)[0]


@pytest.mark.parametrize("name", GROUPS)
def test_the_keys_that_are_written_are_exactly_those_declared(written, name):
    saves = [values for group, values in written if group == name]
    fields = GROUPS[name]._replace(inherited=()).fields()
    assert {key for values in saves for key in values} == set(fields)
    assert set.intersection(*map(set, saves)) == set(GROUPS[name].required)
    nulls = {key for values in saves for key, value in values.items() if value is None}
    assert nulls == {key for key, field in fields.items() if field.nullable}


def test_what_is_written_has_the_declared_types_and_shapes(written):
    for group, values in written:
        validate(group, values)
        for key, field in GROUPS[group].fields().items():
            if isinstance(field, Plain) and values.get(key) is not None:
                assert type(values[key]) is field.type, key


def test_every_named_dimension_is_explained():
    fields = [field for group in GROUPS.values() for field in group.fields().values()]
    sizes = {size for field in fields if isinstance(field, Array) for size in field.shape}
    names = {size.removeprefix(schema.OVERLAY_PREFIX) for size in sizes if isinstance(size, str)}
    assert names == set(schema.DIMENSIONS)


def test_the_intake_records_have_the_declared_layout():
    assert np.dtype(list(schema.INTAKE_RECORD)) == STATE
    assert np.dtype(list(schema.INTAKE_CELL)) == CELL
    assert np.dtype(list(schema.INTAKE_TICK)) == TICK


def flat_fields(dtype):
    """Each field and its count of numbers. A record within a record is spelt out."""
    for name in dtype.names:
        if dtype[name].names:
            yield from flat_fields(dtype[name])
        else:
            size = 4 if dtype[name].base == np.float32 else 8
            yield name, dtype[name].itemsize // size


def test_the_other_records_have_the_declared_layout():
    assert tuple(flat_fields(MEMORY)) == schema.MEASURER_RECORD
    assert tuple(flat_fields(TAILS)) == schema.TAILS_RECORD
    assert tuple(flat_fields(PENDING)) == schema.PENDING_RECORD
    assert tuple(flat_fields(DRAW)) == schema.DRAW_RECORD


def test_a_portfolios_lists_have_the_declared_members(written):
    for group, values in written:
        if group == "book":
            assert list(json.loads(values["lists"].tobytes())) == list(schema.BOOK_LISTS)


def test_loading_and_saving_again_loses_no_value(records):
    process = Process({}, **EVERYTHING)
    for name in "AB":
        process.store.adopt(name, records, stored=False)
    process.store.adopt_book("P", records, stored=False)
    process.commit()
    assert process.records == {k: v for k, v in records.items() if owner_of(k)[0] != "outside"}


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        ("estimator.loud", 1, "'estimator.loud' is not part of the format"),
        ("estimator.quiet", ..., "estimator.quiet is missing"),
        ("season.prior", ..., "season.prior is missing"),
        ("estimator.quiet", 1.5, "estimator.quiet is of the wrong type"),
        ("estimator.quiet", None, "estimator.quiet is of the wrong type"),
        ("activity.slots", np.zeros((2, 288)), "activity.slots is of the wrong type"),
        ("filter.recent", np.zeros(8), "filter.recent has the wrong shape"),
        ("filter.recent", np.zeros((2, 1)), "filter.recent has the wrong shape"),
        ("season.today", np.zeros(287), "season.today has the wrong shape"),
        ("calibrator.tails", np.zeros((9, 6)), "the wrong number of forecast_rows"),
        ("beside.window.rows", np.zeros((9, 1), np.float32), "the wrong number of columns"),
    ],
)
def test_values_that_break_the_schema_set_their_symbol_aside(records, key, value, problem):
    def edit(values):
        values.pop(key) if value is ... else values.update({key: value})

    process = Process(rewrite(records, "model", "A", edit), **EVERYTHING)
    [report] = process.restored.reports
    assert (report.symbol, report.reason) == ("A", "corrupt_state")
    assert problem in report.payload


def test_every_older_format_has_a_migration():
    assert set(MIGRATIONS) == set(range(1, schema.VERSION))


def test_migrations_run_in_order_from_the_version_in_each_header(records, monkeypatch):
    def to_older(values):
        values["estimator.calm"] = values.pop("estimator.quiet") + 5
        values["retired"] = np.ones(1000)

    def rename(group, values):
        if group == "model" and "retired" in values:
            values["estimator.quiet"] = values.pop("estimator.calm")
            del values["retired"]
        return values

    def double(group, values):
        if group == "model":
            values["estimator.quiet"] *= 2
        return values

    def quiet(process):
        assert process.restored[1:] == ({}, [], [])
        return process.monitor.symbols["A"].estimator.silences.silences["quiet"][0]

    before = quiet(Process(records, **EVERYTHING))
    older = rewrite(records, "model", "A", to_older)
    monkeypatch.setitem(MIGRATIONS, schema.VERSION, rename)
    monkeypatch.setitem(MIGRATIONS, schema.VERSION + 1, double)
    monkeypatch.setattr(schema, "VERSION", schema.VERSION + 2)
    process = Process(older, **EVERYTHING)
    assert quiet(process) == 2 * (before + 5)

    # Once it is saved again it has the new format, and B's records still have the old one.
    process.store._symbols["A"].wants_snapshot = True
    process.monitor.touched.add("A")
    process.commit()
    assert not [key for key in process.records if b"retired" in key]
    assert quiet(Process(process.records, **EVERYTHING)) == 2 * (before + 5)


def test_a_record_that_cannot_be_migrated_is_damaged(records, monkeypatch):
    unknown = records | {b"open///A": seal(records[b"open///A"][8:], 0)}
    with pytest.raises(DamagedStateError, match="format 0"):
        PagedRecord("open", "A").read(unknown)
    monkeypatch.setitem(MIGRATIONS, schema.VERSION, lambda _, values: values["absent"])
    monkeypatch.setattr(schema, "VERSION", schema.VERSION + 1)
    with pytest.raises(DamagedStateError, match="can't be migrated"):
        PagedRecord("open", "A").read(records)
