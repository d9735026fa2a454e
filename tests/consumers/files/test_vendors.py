"""Vendors' files, read with no flag but a zone, against pandas told everything."""

import gzip
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from tests.consumers.files.reading import T, read, rows, zipped

NEW_YORK = "America/New_York"


def local(stamps, zone=NEW_YORK, **options):
    return pd.to_datetime(stamps, **options).dt.tz_localize(zone)


def taq(path):
    d = pd.read_csv(path)
    return d.SYMBOL, local(d.DT), d.PRICE if "PRICE" in d else (d.BID + d.OFR) / 2


def wide(path):
    d = pd.read_csv(path, index_col="DT").stack().reset_index()
    return d.level_1, local(d.DT), d[0]


def dukascopy(path):
    d = pd.read_csv(path)
    stamps = pd.to_datetime(d["Local time"], format="%d.%m.%Y %H:%M:%S.%f GMT%z")
    return "dukascopy_USA500", stamps, (d.Bid + d.Ask) / 2


def histdata(path):
    d = pd.read_csv(path, header=None)
    return "histdata_EURUSD", local(d[0], format="%Y%m%d %H%M%S%f"), (d[1] + d[2]) / 2


def lean(path):
    d = pd.read_csv(path, header=None)
    return "IBM", local(d[0], unit="ms", origin="2013-10-07"), d[1] / 10_000


def kraken_rest(path):
    trades = json.loads(path.read_text(), parse_float=Decimal)["result"]["XBTUSDT"]
    return "XBTUSDT", [int(t[2] * 10**9) for t in trades], [float(t[0]) for t in trades]


def lines(path):
    return map(json.loads, gzip.decompress(path.read_bytes()).splitlines())


def binance_stream(path):
    d = pd.DataFrame(m["data"] for m in lines(path) if m["stream"].endswith("aggTrade"))
    return d.s, d["T"] * 10**6, d.p.astype(float)


def coinbase_stream(path):
    d = pd.DataFrame(m for m in lines(path) if m["type"] == "match")
    return d.product_id, pd.to_datetime(d.time), d.price.astype(float)


def kraken_stream(path):
    trades = [(m[3], t) for m in lines(path) if isinstance(m, list) for t in m[1]]
    return zip(*((s, int(Decimal(t[2]) * 10**9), float(t[0])) for s, t in trades), strict=True)


def table(symbol, stamps, prices, reader=pd.read_csv):
    def expect(path):
        d = reader(path)
        return symbol, stamps(d), prices(d)

    return expect


EXPECTED = {
    "binance_BNBUSDT.parquet": table(
        "binance_BNBUSDT", lambda d: d.index, lambda d: d.close, pd.read_parquet
    ),
    "databento_trades.csv": table("5482", lambda d: d.ts_event, lambda _: [368_200] * 2),
    "dukascopy_USA500.csv": dukascopy,
    "histdata_EURUSD.csv": histdata,
    "kraken_BCHEUR.csv": table(
        "kraken_BCHEUR",
        lambda d: d[0] * 10**9,
        lambda d: d[1],
        lambda p: pd.read_csv(p, header=None),
    ),
    "kraken_rest_trades.json": kraken_rest,
    "lean_IBM_20131007_trade.zip": lean,
    "nse_RELIANCE.csv.gz": table(
        "nse_RELIANCE", lambda d: local(d.timestamp, "Asia/Kolkata"), lambda d: d.ltp
    ),
    "polygon_trades_AAPL.json": lambda _: (
        "polygon_trades_AAPL",
        [1651181822461979400] * 2,
        [156.43, 157.43],
    ),
    "quotes_USDJPY.csv": table(
        "quotes_USDJPY",
        lambda d: pd.to_datetime(d.timestamp, format="ISO8601"),
        lambda d: (d.bid + d.ask) / 2,
    ),
    "taq_quotes_raw.csv.gz": taq,
    "taq_trades_clean.csv.gz": taq,
    "taq_trades_raw.csv.gz": taq,
    "tardis_trades.csv.gz": table("BTCUSDT", lambda d: d.timestamp * 1000, lambda d: d.price),
    "three_symbols.csv.gz": taq,
    "websocket_binance_futures.jsonl.gz": binance_stream,
    "websocket_binance_spot.jsonl.gz": binance_stream,
    "websocket_coinbase.jsonl.gz": coinbase_stream,
    "websocket_kraken.jsonl.gz": kraken_stream,
    "wide_minute_prices.csv.gz": wide,
}


def test_every_vendor_file_has_an_expectation(shared):
    assert {path.name for path in (shared / "data/vendor").iterdir()} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_vendors_file_is_read_as_pandas_reads_it(shared, name):
    path = shared / "data/vendor" / name
    expect = EXPECTED[name]
    zone = "Asia/Kolkata" if "nse" in name else NEW_YORK if expect in (taq, wide) else None
    batch = read(path, timezone=zone)
    (symbols, stamps, prices) = expect(path)
    assert not batch.refusals
    assert (np.array(batch.symbols)[batch.codes] == np.array(symbols)).all()
    np.testing.assert_array_equal(batch.ts_ns, pd.DatetimeIndex(stamps).as_unit("ns").asi8)
    np.testing.assert_allclose(batch.price, prices, rtol=1e-14)


MS = T * 1000
DOWNLOADS = {
    "BTCUSDT-trades-2013-10.zip": f"7,1.5,2,3,{MS},True,True\n",
    "BTCUSDT-aggTrades-2013-10-14.csv": f"7,1.5,2,10,12,{MS}000,False,True\n",
    "BTCUSDT-trades-2013-10-14.csv": "id,price,qty,quote_qty,time,is_buyer_maker\n"
    f"7,1.5,2,3,{MS},true",
    "BTCUSDT-aggTrades-2013-10.csv": "agg_trade_id,price,quantity,first_trade_id,last_trade_id,"
    f"transact_time,is_buyer_maker\n7,1.5,2,10,12,{MS},true",
    "BTCUSDT-1m-2013-10.csv": "".join(
        f"{MS + step},1,2,1,1.5,9,{MS + step + 59_999},9,9,9,9,0\n" for step in (-60_000, 0)
    ),
    "BTCUSDT_M1_201310141329_201310141330.csv": "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t"
    "<TICKVOL>\t<VOL>\t<SPREAD>\n"
    + "".join(f"2013.10.14\t13:{minute}:00\t1\t2\t1\t1.5\t9\t0\t3\n" for minute in (29, 30)),
    "BTCUSDT.csv": "2013.10.14,13:29,1,2,1,1.5,9\n2013.10.14,13:30,1,2,1,1.6,9\n",
    "DAT_ASCII_BTCUSDT_M1_2013.csv": "20131014 092900;1;2;1;1.5;0\n20131014 093000;1;2;1;1.6;0\n",
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_is_known_by_its_layout_and_name(save, name):
    content = DOWNLOADS[name]
    path = save(zipped({name[:-3] + "csv": content}) if name.endswith("zip") else content, name)
    assert rows(read(path))[0] == ("BTCUSDT", T * 10**9, 1.5)


def test_metatraders_empty_side_has_not_changed(save):
    lines = ["<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>"]
    lines += [f"2013.10.14\t16:30:00.000\t{q}\t0\t\t6" for q in ("1.0\t2.0", "\t3.0", "2.0\t")]
    batch = read(save("\r\n".join(lines).encode("utf-16")), timezone="Europe/Athens")
    assert rows(batch) == [("X", T * 10**9, price) for price in (1.5, 2.0, 2.5)]


def test_yfinances_three_header_lines_are_understood(save):
    header = "Price,Close,High,Low,Open,Volume\nTicker,KO,KO,KO,KO,KO\nDate,,,,,\n"
    batch = read(save(header + "2013-10-14,1.5,2,1,1,9\n2013-10-15,2.5,3,1,1,9\n"))
    assert (batch.symbols, batch.price.tolist(), batch.refusals) == (("KO",), [1.5, 2.5], ())
