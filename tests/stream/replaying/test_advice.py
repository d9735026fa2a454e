"""Each message about a file gives advice, and following that gives the right ticks."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import typer

from tests.consumers.files.market import NEW_YORK, bars, by_symbol, days, in_ns, seconds, walk
from tests.consumers.files.reading import workbook
from volmon.consumers.batch import concatenate
from volmon.consumers.errors import InputError
from volmon.stream.cli.file_flags import with_file_flags
from volmon.stream.replaying.files import open_for_replay

N = 40
PRICES = walk(N, 200)
OTHER = walk(N, 260, seed=1)
TIMES = seconds(N)
LOCAL = TIMES.tz_localize(None)
SINCE_MIDNIGHT = (LOCAL - LOCAL.normalize()).total_seconds()
SESSION = pd.date_range("2024-03-05 09:35", "2024-03-05 15:55", periods=N, tz=NEW_YORK).round("s")
FEBRUARY = pd.date_range("2024-02-01", periods=N, freq="7s")
REPEATED = pd.date_range("2023-11-05 01:10", periods=N, freq="7s")
HOURS = pd.date_range("2024-03-05 03:00", periods=N, freq="1h")
BARS = bars(N)


def csv(header=True, sep=",", **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header, sep=sep)


def two(name, values, **more):
    """Two instruments, row after row."""
    prices = np.column_stack([PRICES, OTHER]).ravel()
    return csv(ts=TIMES.repeat(2), **more, **{name: values * N}, price=prices)


def case(content, advice, given="", prices=PRICES, times=TIMES, name="X.csv", symbol="X"):
    """`advice` is what the message says, with `<...>` after each blank that a user fills in."""
    return content, name, given, advice, symbol, prices, times


ROWS = [["ts", "price"], *zip(LOCAL, PRICES, strict=True)]
CASES = {
    "no time": case(csv(price=PRICES, x=in_ns(TIMES)), "--field ts=NAME<x>"),
    "no price": case(csv(ts=TIMES, p=PRICES, note="a"), "--field price=NAME<p>"),
    "two prices": case(csv(ts=TIMES, price=PRICES, Price=OTHER), "--field price=NAME<price>"),
    "price or ticker": case(csv(ts=TIMES, KO=OTHER, PX=PRICES), "--field price=PX"),
    "tickers": case(csv(ts=TIMES, KO=OTHER, PX=PRICES), "--wide", symbol="PX"),
    "fields": case(csv(ts=TIMES, hinta=PRICES, kpl=BARS.volume), "--field price=hinta"),
    "sides": case(csv(ts=TIMES, osto=PRICES, myynti=PRICES + 0.02), "--field price=NAME<osto>"),
    "two arrays": case(
        json.dumps(
            {
                "spot": [[ns, p] for ns, p in zip(in_ns(TIMES), PRICES, strict=True)],
                "perp": [[0, 1]] * 2,
            }
        ),
        "--records PATH<spot>",
        name="X.json",
    ),
    "spelled times": case(
        csv(date=20240305, time=TIMES.strftime("%H%M%S000"), price=PRICES),
        "--time-format<%H%M%S%f>",
    ),
    "counted times": case(
        csv(date=20240305, time=(TIMES - TIMES.normalize()).seconds, price=PRICES), "--time-unit s"
    ),
    "sizes for prices": case(
        csv(ts=TIMES, last=BARS.volume, rate=PRICES), "--field price=NAME<rate>"
    ),
    "no header": case(csv(False, ts=TIMES, price=PRICES, other=OTHER), "--columns ts,price,size"),
    "ten-thousandths": case(
        csv(ts=TIMES, price=(PRICES * 1e4).round()), "--price-scale 1e-4", "--calendar XNYS"
    ),
    "billionths": case(csv(ts=TIMES, price=(PRICES * 1e9).round()), "--price-scale 1e-9"),
    "whole prices": case(
        csv(ts=TIMES, price=PRICES * 0 + 2e9), "--price-scale 1 ", prices=[2e9] * N
    ),
    "hidden symbols": case(two("laji", ["X", "Y"]), "--field symbol=laji"),
    "hidden expiries": case(two("month", [3, 6], symbol="X"), "--where month=3"),
    "thousands": case(
        csv(ts=TIMES, price=[f"{p:,.0f}" for p in PRICES * 100]),
        "--decimal .",
        prices=(PRICES * 100).round(),
    ),
    "code page": case(
        csv(ts=TIMES, 名称="茅台", 价=PRICES).encode("gbk"),
        "--encoding gbk",
        "--field price=价 --field symbol=名称",
        symbol="茅台",
    ),
    "day or month": case(
        csv(ts=FEBRUARY.strftime("%d/%m/%Y %T"), price=PRICES), "--date-order dmy", times=FEBRUARY
    ),
    "no date": case(csv(time=LOCAL.time, price=PRICES), "--day YYYY-MM-DD<2024-03-05>"),
    "since midnight": case(
        csv(ts=SINCE_MIDNIGHT, price=PRICES), "--time-unit s", name="X_20240305.csv", symbol=None
    ),
    "since midnight, no date": case(
        csv(ts=SINCE_MIDNIGHT, price=PRICES), "--day YYYY-MM-DD<2024-03-05>", "--time-unit s"
    ),
    "unusual times": case(
        csv(ts=LOCAL.strftime("%Hh%Mm%S"), price=PRICES),
        "--time-format<%Hh%Mm%S>",
        "--day 2024-03-05",
    ),
    "spreadsheet days": case(
        csv(ts=(LOCAL - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), price=PRICES),
        "--time-unit excel",
    ),
    "wrong unit": case(
        csv(ts=np.array(in_ns(TIMES)) // 10**9, price=PRICES), "--time-unit<s>", "--time-unit ms"
    ),
    "repeated hour": case(
        csv(ts=REPEATED, price=PRICES),
        "--repeated-hour second",
        f"--timezone {NEW_YORK}",
        times=REPEATED + pd.Timedelta("5h"),
    ),
    "zone": case(
        csv(ts=SESSION.tz_convert(None), price=PRICES),
        "--timezone UTC",
        "--calendar XNYS",
        times=SESSION,
    ),
    "edge of bars": case(
        BARS.set_index(HOURS.rename("ts")).to_csv(),
        "--bar-stamps start",
        prices=BARS.close,
        times=HOURS.shift(1),
    ),
    "sheets": case(workbook(A=ROWS, B=ROWS[:3]), "--sheet<A>"),
    "wrong preset": case(csv(ts=TIMES, price=PRICES), "Leave out --preset", "--preset lean"),
}


def run(path, arguments):
    """The ticks, and all that is said against them."""
    found = {}
    app = typer.Typer()

    @app.command()
    @with_file_flags
    def command(flags):
        found.update(flags)

    app(shlex.split(arguments), standalone_mode=False)
    try:
        _, files = open_for_replay([path], None, found)
        return concatenate(list(files.batches())), " ".join(files.warnings())
    except InputError as error:
        return None, str(error)


@pytest.mark.parametrize("problem", CASES)
def test_following_the_advice_gives_the_right_ticks(tmp_path, problem):
    content, name, given, advice, symbol, prices, times = CASES[problem]
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert re.sub("<.*>", "", advice) in run(path, given)[1]
    typed = re.sub("([A-Z][-A-Z]+)<(.*)>", r"\2", advice).replace("<", " ").replace(">", "")
    batch, said = run(path, "" if advice.startswith("Leave") else f"{given} {typed}")
    assert not re.sub("The ticks span one session.*", "", said)
    symbol = symbol or batch.symbols[0]
    assert by_symbol(batch)[symbol] == pytest.approx(list(prices))
    assert batch.ts_ns[batch.codes == batch.symbols.index(symbol)].tolist() == in_ns(times)
    assert not batch.refusals


@pytest.mark.parametrize(("every", "word"), [("W-FRI", "a week"), ("BME", "a month")])
@pytest.mark.parametrize("as_epoch", [False, True])
def test_rows_slower_than_daily_are_refused_by_their_spacing(tmp_path, every, word, as_epoch):
    dates = pd.date_range("2020-01-01", periods=N, freq=every)
    stamps = np.array(in_ns(dates)) // 10**9 + 50_000 if as_epoch else dates
    (path := tmp_path / "X.csv").write_text(csv(ts=stamps, price=PRICES))
    assert f"{word} apart" in run(path, "")[1]


@pytest.mark.parametrize(
    ("stamps", "interval"),
    [(days(N) + pd.Timedelta("14h"), "1d"), (HOURS, "1h"), (TIMES, "5m")],
)
def test_the_interval_follows_the_rows_unless_it_is_given(tmp_path, stamps, interval):
    (path := tmp_path / "X.csv").write_text(csv(ts=np.array(in_ns(stamps)) // 10**6, price=PRICES))
    assert open_for_replay([path], None, {})[0].interval == interval
    assert open_for_replay([path], None, {"interval": "30m"})[0].interval == "30m"
