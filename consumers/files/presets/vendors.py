"""The files that sellers of market data publish."""

import re

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.conditions import read_polygon_ids
from volmon.consumers.decoding.mapping import Fields
from volmon.consumers.errors import InputError
from volmon.consumers.files.presets.clues import BAR, NEW_YORK, NUMBER, Clues, Preset, make_preset

_DATABENTO_QUOTES = {"192", "193", "195", "196"}  # the record types of quotes at fixed intervals
_DATABENTO_PRICES = ("price", "close", "bidpx00", "askpx00")
_LOBSTER_COLUMNS = ("time", "type", "order", "size", "price", "direction")
_LOBSTER_TRADES = (4, 5, 6)  # of visible orders, of hidden ones, and crosses


def polygon(clues: Clues, asked: bool) -> Preset | None:
    """A trade's id is unique only within its exchange. Correction 1 holds the corrected values."""
    if not clues.names or not (asked or clues.has("siptimestamp")):
        return None
    # Quotes have conditions too, whose numbers mean other things.
    condition = "conditions" if clues.has("price") and clues.may_have("conditions") else ""
    fields = Fields(ts="sip_timestamp", id="", correction="", condition=condition)
    where = {"correction": ("", "0", "1")} if clues.may_have("correction") else {}
    preset = make_preset("polygon", fields=fields, where=where)
    return preset._replace(read_condition=read_polygon_ids)


def databento(clues: Clues, asked: bool) -> Preset | None:
    head = "hd" if clues.has("hdtsevent") else ""  # In JSON, some fields are nested.
    event = f"{head}tsevent"
    if not clues.names or not (
        asked or clues.has(event, "tsrecv") or clues.has(event, f"{head}rtype")
    ):
        return None
    prices = [cell for name in _DATABENTO_PRICES for cell in clues.column(name)]
    # Unless they are asked for as decimals, prices are whole billionths.
    raw = all(re.fullmatch(r"-?\d{7,}|0", price) for price in prices) and bool(prices)
    nested = {"ts": "hd.ts_event"} if head else {}
    if head and not clues.has("symbol"):
        nested["symbol"] = "hd.instrument_id"
    # In records of quotes, `ts_event` and `price` are those of the last trade.
    is_sampled = _DATABENTO_QUOTES & set(clues.column(f"{head}rtype"))
    quote = [
        name for name in clues.names if re.fullmatch(r"(levels\.0\.)?(bid|ask)_px(_00)?", name)
    ]
    has_no_trades = clues.has("action") and "T" not in clues.column("action")
    if len(quote) == 2 and (is_sampled or has_no_trades):
        bid, ask = quote
        nested |= {"ts": "ts_recv", "bid": bid, "ask": ask, "size": ""}
    return make_preset(
        "databento",
        "UTC",
        fields=Fields(**nested),
        price_scale=1e-9 if raw else None,
        where={"action": "T"} if clues.has("action") and "bid" not in nested else {},
        bar_stamps="start" if clues.has(*BAR) else None,
    )


def histdata(clues: Clues, asked: bool) -> Preset | None:
    """Other programs write the same layouts in other zones. HistData's volume is always 0."""
    symbol = clues.symbol(r"(?:DAT|HISTDATA_COM)_[A-Z]+_([A-Z0-9]+)_")
    volume = NUMBER if symbol or asked else "0"
    if clues.starts(r"\d{8} \d{9}", NUMBER, NUMBER, volume):
        return make_preset("histdata", NEW_YORK, columns=("ts", "bid", "ask"), symbol=symbol)
    layouts: dict[tuple[str, ...], list[str]] = {("ts",): [r"\d{8} \d{6}"]}
    if symbol or asked:
        layouts["date", "time"] = [r"\d{4}\.\d\d\.\d\d", r"\d\d:\d\d"]
    for stamps, cells in layouts.items():
        if clues.starts(*cells, *[NUMBER] * 4, volume) and (asked or not clues.is_ninjatraders):
            columns = (*stamps, *BAR)
            return make_preset(
                "histdata", NEW_YORK, columns=columns, symbol=symbol, bar_stamps="start"
            )
    return None


def lobster(clues: Clues, asked: bool) -> Preset | None:
    """Events in Nasdaq's book, of which some are trades. The file's name has the date."""
    named = r"([A-Z.]+)_\d{4}-\d\d-\d\d_\d+_\d+_"
    if clues.symbol(named + "orderbook"):
        raise InputError("it is LOBSTER's order book, which has no times. Give its message file")
    symbol = clues.symbol(named + "message")
    has_header = clues.has("time", "type", "orderid", "size", "price", "direction")
    row = r"\d{5}(\.\d+)?", "[1-7]", *[r"-?\d+"] * 3, "-?1"
    rows = clues._replace(names=[], rows=[each[:6] for each in clues.rows])
    if not (rows.starts(*row) and (asked or symbol or has_header or not clues.names)):
        return None
    return make_preset(
        "lobster",
        NEW_YORK,
        columns=_LOBSTER_COLUMNS,
        where={"type": _LOBSTER_TRADES},
        symbol=symbol,
        price_scale=1e-4,
        time_unit="s",
    )


def dukascopy(clues: Clues, asked: bool) -> Preset | None:
    if not (asked or (clues.names and plain(clues.names[0]) in ("localtime", "gmttime"))):
        return None
    if not (asked or clues.has("askvolume") or clues.has(*BAR, "volume")):
        return None
    symbol = clues.symbol(r"(.+?)_(Ticks|Candlestick)_")
    dotted = any(re.match(r"\d\d\.\d\d\.\d{4}", row[0]) for row in clues.rows[:1])
    return make_preset(
        "dukascopy",
        symbol=symbol,
        date_order="dmy" if dotted else None,
        bar_stamps="start" if clues.has(*BAR) else None,
    )
