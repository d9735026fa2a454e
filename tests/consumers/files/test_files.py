import bz2
import gzip
import json
import lzma
import os
import time

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.consumers.files.reading import T, read, rows, workbook, zipped
from volmon.consumers.batch import concatenate
from volmon.consumers.decoding.mapping import Fields
from volmon.consumers.errors import InputError
from volmon.consumers.files import ReadOptions, TickFiles, ordering, read_ticks

CSV = "ts,symbol,price\n2013-10-14T13:30:00Z,NA,1234.5\n2013-10-14T13:30:01Z,007,99.25\n"
TICKS = [("NA", T * 10**9, 1234.5), ("007", (T + 1) * 10**9, 99.25)]
FRAME = pd.DataFrame(TICKS, columns=["symbol", "ts", "price"])
JSONL = FRAME.to_json(orient="records", lines=True)
RECORDS = FRAME.to_dict("records")
SHEET = [["Time", "Ticker", "Last"], *([pd.Timestamp(t), s, p] for s, t, p in TICKS)]

SAVES = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped({"a.csv": CSV, "README.txt": "Thanks", "__MACOSX/._a.csv": "\0"}),
    "zip of parts": zipped(dict(zip("ba", JSONL.splitlines()[::-1], strict=True))),
    "zipped parquet": zipped({"a.parquet": FRAME.to_parquet()}),
    "xlsx": workbook(Notes=[["From our broker"]], Ticks=[["October"], [], *SHEET]),
    "json document": json.dumps({"status": "OK", "data": {"ticks": RECORDS}}, indent=1),
    "json objects": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "spaces": CSV.replace(",", " "),
    "currency": CSV.replace("1234.5", '"$1,234.5"').replace("99.25", "99.25 €"),
    "code page": CSV.replace("price", "Preis (€)").replace("1234", "1\xa0234").encode("cp1252"),
    "guarded text": CSV.replace("007", '"=""007"""'),
    "remarks": CSV.replace("price", "price,note").replace(".5", '.5,"a\nb"').replace("25", "25,"),
    "month names": CSV.replace("2013-10-14T", "14-Oct-13 "),
    "unnamed stamps": CSV.replace("ts,", ","),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "unterminated": CSV.strip(),
    "blank rows": "\n" + CSV.replace("\n", "\n\n,,\n \n"),
    "title": "Prices, October\n" + CSV,
    "tabs": CSV.replace(",", "\t"),
    "padded": CSV.replace(",", " , "),
    "decimal commas": CSV.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "other names": CSV.replace("ts,symbol,price", "Date Time,TICKER,Last"),
    "date and time": CSV.replace("ts,", "date,time,").replace("T", ","),
    "day first": CSV.replace("2013-10-14T", "14/10/2013 "),
    "month first": CSV.replace("2013-10-14T13", "10/14/2013 1").replace("Z", " PM"),
    "compact": CSV.replace("2013-10-14T13:30:", "201310141330").replace("Z", ""),
    "epochs": FRAME.to_csv(),
    "json lines": JSONL,
    "json array": FRAME.to_json(orient="records"),
    "parquet": FRAME.to_parquet(),
    "gzipped parquet": gzip.compress(FRAME.to_parquet()),
    "parquet index": FRAME.set_index(pd.to_datetime(FRAME.ts.values))
    .drop(columns="ts")
    .to_parquet(),
}


@pytest.mark.parametrize("way", SAVES)
def test_a_file_is_read_however_it_was_saved(save, way):
    batch = read(save(SAVES[way]))
    assert (rows(batch), batch.refusals) == (TICKS, ())


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (f"{T},A", "malformed"),
        (f"{T},A,1,5", "malformed"),
        (f'{T},A,"1', "malformed"),
        ("noon,A,1", "bad_timestamp"),
        (f"{T},,1", "bad_symbol"),
        (f"{T},A,", "bad_price"),
        (f'{T},A,"1,5"', "bad_price"),
    ],
)
@pytest.mark.usefixtures("small_blocks")
def test_a_bad_row_is_refused_alone_with_its_line(save, line, reason):
    good = f"{T},A,1.5\n" * 30
    path = save(f"ts,symbol,price\n\n{good}{line}\n{good}")
    batch = read(path)
    assert batch.price.tolist() == [1.5] * 60
    assert [refusal[:2] for refusal in batch.refusals] == [(reason, f"{path}, line 33")]


def test_json_lines_may_mix_trades_quotes_and_garbage(save):
    quote = json.dumps({"symbol": "Q", "ts": T + 0.25, "bid": 1, "ask": 2})
    batch = read(save(f'{JSONL}{{"ts":\n{quote}\n{{"note": 1}}\n'))
    assert rows(batch) == [*TICKS, ("Q", T * 10**9 + 250_000_000, 1.5)]
    assert [refusal.source[-6:] for refusal in batch.refusals] == ["line 3", "line 5"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("ts,price\n", "no rows"),
        ("ts,colour\n1,red\n", "no price column"),
        (f"{T},1.5\n", "line 1: there is no header.*--columns"),
        ("when,price\nnoon,1\n", "no time column"),
        ("time,price\n09:30:00,1\n", "no date. Give --day"),
        ("ts,price\n1.38176E+12,1\n", "all their digits"),
        (f"ts,name,price\n{f'{T},a,10.5|{T},b,99.5|' * 9}".replace("|", "\n"), "symbol=name"),
        (f"date,AAPL,PX,MSFT\n{T},1,2,3\n", "the price or a symbol"),
        (workbook(A=SHEET, B=SHEET), "--sheet: 'A', 'B'"),
        ("ts,price,Price\n1,2,3\n", "could each be the price"),
        ("ts,price\n01/02/2024,1\n", "line 2: .* --date-order dmy or --date-order mdy"),
        (f'ts,price\n{T},"1,234"\n', "decimals or thousands"),
        (f"ts;price\n{T};998\n{T};1.002\n", "decimals or thousands"),
        ("ts,price\n41554.5,1\n", "line 2: no row is a tick"),
        ("date,time,price\n20131014,103000250,1\n", "bad timestamp"),
        (FRAME.to_json(orient="records", indent=1)[:-20], "JSON is broken"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (FRAME.to_parquet()[:-20], "damaged"),
        (gzip.compress(CSV.encode())[:-20], "damaged"),
        (b"PK\x03\x04", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_unreadable_file_stops_the_read_before_any_batch(save, content, cause):
    with pytest.raises(InputError, match=rf"bad\.csv.*{cause}"):
        read_ticks([save(CSV), save(content, "bad.csv")], ReadOptions())


def test_a_missing_file_and_an_unknown_zone_are_named(save, tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="Mars/Base"):
        read(save(CSV), timezone="Mars/Base")


def test_a_missing_symbol_comes_from_the_option_or_the_name(save):
    path = save(gzip.compress(f"ts,price\n{T},1\n".encode()), "BRK.B.csv.gz")
    assert (read(path).symbols, read(path, symbol="Z").symbols) == (("BRK.B",), ("Z",))


def test_local_stamps_take_the_given_zone_and_not_the_hosts(save, monkeypatch):
    path = save("ts,price\n2013-03-10 02:30,1\n2013-10-14 09:30,2\n2013-10-14T13:30:00Z,3\n")
    with monkeypatch.context() as patch:
        patch.setitem(os.environ, "TZ", "Asia/Tokyo")
        time.tzset()
        batch = read(path, timezone="America/New_York")
    time.tzset()
    assert batch.ts_ns.tolist() == [T * 10**9] * 2
    assert [refusal.reason for refusal in batch.refusals] == ["bad_timestamp"]


def test_a_mapping_covers_an_unknown_layout(save):
    trade = {"kind": "trade", "d": {"at": f"{T}250", "px": 12345}}
    lines = json.dumps({"m": "X", "items": [trade, {**trade, "kind": "book"}]})
    fields = Fields(ts="d.at", price="d.px", symbol="m")
    mapping = {"records": "items", "where": {"kind": "trade"}, "price_scale": 0.01}
    for content in lines, json.dumps(json.loads(lines), indent=1):
        batch = read(save(content), fields=fields, time_unit="ms", **mapping)
        assert rows(batch) == [("X", T * 10**9 + 250_000_000, 123.45)]
    path = save("1,5|14102013-1330\n")
    batch = read(path, columns=("price", "ts"), time_format="%d%m%Y-%H%M")
    assert rows(batch) == [("X", T * 10**9, 1.5)]


def test_a_code_page_is_assumed_aloud_or_given(save):
    path = save(f"ts,symbol,price\n{T},ГАЗП,1\n".encode("cp1251"))
    files = TickFiles([path], ReadOptions())
    list(files.batches())
    assert "--encoding" in files.notes()[0]
    assert read(path, encoding="cp1251").symbols == ("ГАЗП",)


def test_each_column_of_a_wide_file_is_a_symbol(save):
    batch = read(save(f"time,NA,7203\n{T},1.5,\n{T + 1},#N/A,3\n{T + 2},2,4\n"))
    seconds = [(symbol, ns // 10**9 - T, price) for symbol, ns, price in rows(batch)]
    assert seconds == [("NA", 0, 1.5), ("7203", 1, 3), ("NA", 2, 2), ("7203", 2, 4)]
    assert not batch.refusals


@pytest.mark.usefixtures("small_blocks")
def test_a_file_that_runs_newest_first_is_read_in_reverse(save):
    batch = read(seconds_file(save, "A", np.arange(100)[::-1] // 2))
    assert batch.price.tolist() == list(range(100, 0, -1))


@pytest.mark.usefixtures("small_blocks")
def test_a_shuffled_file_can_be_sorted_in_runs(save, monkeypatch):
    monkeypatch.setattr(ordering, "RUN_ROWS", 50)
    seconds = np.random.default_rng(0).permutation(300)
    batch = read(seconds_file(save, "A", seconds), sort=True)
    assert (batch.price - 1).tolist() == np.argsort(seconds).tolist()


def test_ids_that_a_spreadsheet_rounded_make_no_duplicates(save):
    assert read(save(f"ts,price,id\n{T},1,4.2E+11\n{T},2,4.2E+11\n")).ids.tolist() == [0, 0]


def seconds_file(save, name, seconds):
    return save("ts,price\n" + "".join(f"{T + s},{i + 1}\n" for i, s in enumerate(seconds)), name)


@pytest.mark.usefixtures("small_blocks")
def test_files_merge_by_time_in_any_order(save):
    random = np.random.default_rng(0)
    periods = {"C": (500, 600), "A": (0, 300), "B": (100, 400)}
    seconds = {name: np.sort(random.integers(*span, 200)) for name, span in periods.items()}
    paths = [seconds_file(save, *item) for item in seconds.items()]
    shares = []
    batch = concatenate(list(read_ticks(paths, ReadOptions(), shares.append)))
    assert (batch.ts_ns // 10**9 - T).tolist() == sorted(np.concatenate([*seconds.values()]))
    for code in range(3):
        assert batch.price[batch.codes == code].tolist() == list(range(1, 201))
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("stray", [10**6, -(10**6)])
@pytest.mark.usefixtures("small_blocks")
def test_a_stray_stamp_does_not_upset_the_merge(save, stray):
    other = seconds_file(save, "B", range(-10, 60))
    for at in range(0, 30):
        batch = read(seconds_file(save, "A", np.insert(np.arange(50), at, stray)), other)
        seconds = [s for s in (batch.ts_ns // 10**9 - T).tolist() if s != stray]
        assert seconds == sorted([*range(50), *range(-10, 60)])


def test_real_quotes_agree_with_pandas(shared):
    path = shared / "data/ticks/fx_quotes_2014-05.parquet"
    batch = read(path)
    frame = pd.read_parquet(path)
    np.testing.assert_array_equal(batch.ts_ns, frame.ts.dt.as_unit("ns").astype("int64"))
    np.testing.assert_array_equal(batch.price, (frame.bid + frame.ask) / 2)
    assert [batch.symbols[code] for code in batch.codes.tolist()] == frame.symbol.tolist()
