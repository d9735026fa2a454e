"""Vendors' layouts, and how a file shows that it has one."""

import re
import statistics
from collections.abc import Callable
from datetime import date
from itertools import pairwise
from math import log
from typing import Any, NamedTuple

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.mapping import Fields, FileMapping
from volmon.consumers.errors import InputError

_NEW_YORK = "America/New_York"
_BAR = ("open", "high", "low", "close")
_NUMBER = r"-?\d+([.,]\d+)?([eE][-+]?\d+)?"
_EPOCH = r"\d{13}(\d{3})?"


class Clues(NamedTuple):
    name: str  # the file's
    names: list[str]  # its columns'; empty if it has no header
    rows: list[list[str]]
    json: str = ""  # how a JSON file starts

    def has(self, *names: str) -> bool:
        return set(names) <= {plain(name) for name in self.names}

    def starts(self, *patterns: str) -> bool:
        """Whether it has no header, and most rows are cells that match these patterns."""
        fits = [
            len(row) == len(patterns) and all(map(re.fullmatch, patterns, row)) for row in self.rows
        ]
        return not self.names and sum(fits) > len(fits) / 2

    def symbol(self, pattern: str) -> str | None:
        found = re.match(pattern, self.name, re.IGNORECASE)
        return found[1].upper() if found else None


class Preset(NamedTuple):
    name: str
    mapping: FileMapping
    zone: str | None = None
    extra_headers: int = 0
    carries_quotes: bool = False  # an empty side of a quote has not changed
    hex_conditions: bool = False


def _preset(name: str, zone: str | None = None, **mapping: Any) -> Preset:
    return Preset(name, FileMapping(preset=name, **mapping), zone)


def _binance(clues: Clues, asked: bool) -> Preset | None:
    if clues.json:
        shown = re.search(r'"e": ?"(aggTrade|trade|depthUpdate|bookTicker)"', clues.json)
        return _preset("binance") if asked or shown else None
    symbol = clues.symbol(r"(\w+)-(trades|aggTrades|bookTicker|\d+(s|m|h|d|w|mo))-\d{4}-\d\d")
    number = _NUMBER
    flag = "(?i)true|false"
    layouts: dict[tuple[str, ...], list[str]] = {
        ("id", "price", "size", "", "ts"): [*[number] * 4, _EPOCH, flag],
        ("id", "price", "size", "", "", "ts"): [*[number] * 5, _EPOCH, flag],
        ("open_time", *_BAR, "volume"): [_EPOCH, *[number] * 5, _EPOCH, *[number] * 5],
    }
    for columns, cells in layouts.items():
        if clues.starts(*cells) or clues.starts(*cells, flag):
            return _preset("binance", "UTC", columns=columns, symbol=symbol)
    return _preset("binance", "UTC", symbol=symbol) if clues.names and (symbol or asked) else None


def _coinbase(clues: Clues, asked: bool) -> Preset | None:
    shown = re.search(r'"type": ?"(subscriptions|match|l2update)"', clues.json)
    return _preset("coinbase") if asked or (shown and '"product_id' in clues.json) else None


def _kraken(clues: Clues, asked: bool) -> Preset | None:
    if clues.json:
        shown = re.search(r'"channelName"|\], ?"trade", ?"', clues.json)
        return _preset("kraken") if asked or shown else None
    trade = (r"1\d{9}([.,]\d+)?", _NUMBER, _NUMBER)
    if clues.starts(*trade) and (asked or _wanders(clues, 2) > 0.05 + 20 * _wanders(clues, 1)):
        return _preset("kraken", columns=("ts", "price", "size"))
    return None


def _wanders(clues: Clues, column: int) -> float:
    """From row to row, an amount changes far more than a price does."""
    cells = (row[column] for row in clues.rows if len(row) > column)
    values = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(_NUMBER, cell)]
    steps = [abs(log(b / a)) for a, b in pairwise(values) if a > 0 and b > 0]
    return statistics.median(steps) if steps else 0.0


def _kraken_rest(clues: Clues, asked: bool) -> Preset | None:
    shown = r'\s*\{\s*"error":\s*\[\s*\],\s*"result":\s*\{\s*"[^"]+":\s*\[\s*\[\s*"'
    fields = Fields(price="0", size="1", ts="2", symbol="*")
    if asked or re.match(shown, clues.json):
        return _preset("kraken-rest", records="result.*", fields=fields)
    return None


def _polygon(clues: Clues, asked: bool) -> Preset | None:
    """A trade's id is unique only within its exchange. Correction 1 holds the corrected values."""
    if not clues.names or not (asked or clues.has("siptimestamp")):
        return None
    fields = Fields(ts="sip_timestamp", id="", correction="")
    where = {"correction": ("", "0", "1")} if clues.has("correction") else {}
    return _preset("polygon", fields=fields, where=where)


def _databento(clues: Clues, asked: bool) -> Preset | None:
    if not clues.names or not (
        asked or clues.has("tsevent", "tsrecv") or clues.has("tsevent", "rtype")
    ):
        return None
    places = [i for i, name in enumerate(clues.names) if name in ("price", "close")]
    prices = [row[i] for i in places for row in clues.rows if len(row) > i and row[i]]
    # Unless they are asked for as decimals, prices are whole billionths.
    raw = all(re.fullmatch(r"-?\d{7,}|0", price) for price in prices) and bool(prices)
    return _preset(
        "databento",
        "UTC",
        price_scale=1e-9 if raw else None,
        where={"action": "T"} if clues.has("action") else {},
        bar_stamps="start" if clues.has(*_BAR) else None,
    )


def _histdata(clues: Clues, asked: bool) -> Preset | None:
    symbol = clues.symbol(r"(?:DAT|HISTDATA_COM)_[A-Z]+_([A-Z0-9]+)_")
    if clues.starts(r"\d{8} \d{9}", *[_NUMBER] * 3):
        return _preset("histdata", _NEW_YORK, columns=("ts", "bid", "ask"), symbol=symbol)
    for stamps, cells in (
        (("ts",), [r"\d{8} \d{6}"]),
        *([(("date", "time"), [r"\d{4}\.\d\d\.\d\d", r"\d\d:\d\d"])] if symbol or asked else []),
    ):
        if clues.starts(*cells, *[_NUMBER] * 5):
            columns = (*stamps, *_BAR)
            return _preset(
                "histdata", _NEW_YORK, columns=columns, symbol=symbol, bar_stamps="start"
            )
    return None


def _dukascopy(clues: Clues, asked: bool) -> Preset | None:
    if not (asked or (clues.names and plain(clues.names[0]) in ("localtime", "gmttime"))):
        return None
    if not (asked or clues.has("askvolume") or clues.has(*_BAR, "volume")):
        return None
    symbol = clues.symbol(r"(.+?)_(Ticks|Candlestick)_")
    dotted = any(re.match(r"\d\d\.\d\d\.\d{4}", row[0]) for row in clues.rows[:1])
    return _preset(
        "dukascopy",
        symbol=symbol,
        date_order="dmy" if dotted else None,
        bar_stamps="start" if clues.has(*_BAR) else None,
    )


def _lean(clues: Clues, asked: bool) -> Preset | None:
    """US equities. Stamps are milliseconds since midnight, and the file's name has the date."""
    since_midnight = r"\d{1,8}(\.\d+)?"
    whole = r"\d+"
    ticks = clues.starts(since_midnight, whole, whole, "[A-Z]{0,2}", "(?i)[0-9a-f]*", "[01]")
    named = re.search(r"(?i)_(minute|second)_trade", clues.name)
    if not (ticks or ((asked or named) and clues.starts(since_midnight, *[whole] * 5))):
        return None
    trade = ("time", "price", "size", "exchange", "condition", "correction")
    preset = _preset(
        "lean",
        _NEW_YORK,
        columns=trade if ticks else ("time", *_BAR, "volume"),
        symbol=clues.symbol(r"\d{8}_([^_]+)_") or clues.symbol(r"lean_([^_]+)_\d{8}"),
        price_scale=1e-4,
        time_unit="ms",
        bar_stamps=None if ticks else "start",
    )
    return preset._replace(hex_conditions=True)


def _metatrader(clues: Clues, asked: bool) -> Preset | None:
    symbol = clues.symbol(r"(.+?)_((M|H)\d+_|Daily_)?\d{12}_\d{12}")
    if clues.starts(r"\d{4}\.\d\d\.\d\d", r"\d\d:\d\d(:\d\d)?", *[_NUMBER] * 5):
        columns = ("date", "time", *_BAR, "volume")
        return _preset("metatrader", columns=columns, bar_stamps="start")
    if not (clues.names[:1] == ["<DATE>"] or (asked and clues.names)):
        return None
    if not clues.has("bid", "ask"):
        return _preset("metatrader", symbol=symbol, bar_stamps="start")
    bid = [plain(name) for name in clues.names].index("bid")
    quoted = any(row[bid].strip("0.") for row in clues.rows if len(row) > bid)
    fields = Fields(price="", size="") if quoted else Fields(bid="", ask="")
    return _preset("metatrader", symbol=symbol, fields=fields)._replace(carries_quotes=True)


def _yfinance(clues: Clues, asked: bool) -> Preset | None:
    """The header has three lines, and the first calls the column of dates Price."""
    if clues.names[:1] != ["Price"] or [row[0] for row in clues.rows[:1]] != ["Ticker"]:
        return None
    if len(tickers := set(clues.rows[0][1:])) > 1:
        raise InputError("it has several tickers under each price. Save the Close columns alone")
    columns = ("ts", *clues.names[1:])
    preset = _preset("yfinance", columns=columns, symbol=min(tickers), bar_stamps="start")
    return preset._replace(extra_headers=2)


# Each is told whether it was asked for by name, and then needs fewer clues.
PRESETS: dict[str, Callable[[Clues, bool], Preset | None]] = {
    "binance": _binance,
    "coinbase": _coinbase,
    "databento": _databento,
    "dukascopy": _dukascopy,
    "histdata": _histdata,
    "kraken": _kraken,
    "kraken-rest": _kraken_rest,
    "lean": _lean,
    "metatrader": _metatrader,
    "polygon": _polygon,
    "yfinance": _yfinance,
    "none": lambda clues, asked: None,
}


def choose(mapping: FileMapping, clues: Clues) -> Preset | None:
    if mapping.preset is None:
        if mapping.columns or (clues.json and (mapping.records or mapping.fields.given())):
            return None
        return next(filter(None, (detect(clues, False) for detect in PRESETS.values())), None)
    preset = PRESETS[mapping.preset](clues, True)
    if not (preset or clues.json or mapping.preset == "none"):
        raise InputError(f"it is in none of the layouts of {mapping.preset}. Leave out --preset")
    return preset


def date_in(name: str) -> date | None:
    found = re.search(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", name)
    try:
        return date(*map(int, found.groups())) if found else None
    except ValueError:
        return None
