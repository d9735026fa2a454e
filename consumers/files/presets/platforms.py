"""The files that trading platforms and libraries save."""

import re

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.conditions import read_hex_flags
from volmon.consumers.decoding.mapping import Fields
from volmon.consumers.errors import InputError
from volmon.consumers.files.presets.clues import BAR, NEW_YORK, NUMBER, Clues, Preset, make_preset

_LEAN_QUOTE_BAR = (*(f"bid_{each}" for each in BAR), "", *(f"ask_{each}" for each in BAR), "")


def lean(clues: Clues, asked: bool) -> Preset | None:
    """US equities, in ten-thousandths of a dollar.

    Within a day, stamps are milliseconds since midnight, and the file's name has the date.
    """
    since_midnight = r"\d{1,8}(\.\d+)?"
    whole = r"\d+"
    price = r"\d{4,}"
    remarks = "[A-Z]{0,2}", "(?i)[0-9a-f]*", "[01]"
    symbol = clues.symbol(r"\d{8}_([^_]+)_") or clues.symbol(r"lean_([^_]+)_\d{8}")
    is_named = asked or re.search(r"(?i)_(minute|second)_(trade|quote)", clues.name)
    columns: tuple[str, ...]
    if clues.starts(since_midnight, whole, whole, *remarks):
        columns = ("time", "price", "size", "exchange", "condition", "correction")
    elif clues.starts(since_midnight, *[whole] * 4, *remarks):
        columns = ("time", "bid", "", "ask", "", "", "", "correction")
    elif is_named and clues.starts(since_midnight, *[whole] * 5):
        columns = ("time", *BAR, "volume")
    elif is_named and clues.starts(since_midnight, *[r"\d*"] * 10):
        columns = ("time", *_LEAN_QUOTE_BAR)
    elif clues.starts(r"\d{8} \d\d:00", *[price] * 4, whole):
        columns = ("ts", *BAR, "volume")
    else:
        return None
    preset = make_preset(
        "lean",
        NEW_YORK,
        columns=columns,
        symbol=symbol,
        price_scale=1e-4,
        time_unit="ms" if "time" in columns else None,
        bar_stamps=None if "correction" in columns else "start",
    )
    return preset._replace(read_condition=read_hex_flags)


def metatrader(clues: Clues, asked: bool) -> Preset | None:
    symbol = clues.symbol(r"(.+?)_((M|H)\d+_|Daily_)?\d{12}_\d{12}")
    if clues.starts(r"\d{4}\.\d\d\.\d\d", r"\d\d:\d\d(:\d\d)?", *[NUMBER] * 5):
        columns = ("date", "time", *BAR, "volume")
        return make_preset("metatrader", columns=columns, bar_stamps="start")
    if not (clues.names[:1] == ["<DATE>"] or (asked and clues.names)):
        return None
    if not clues.has("bid", "ask"):
        return make_preset("metatrader", symbol=symbol, bar_stamps="start")
    bid = [plain(name) for name in clues.names].index("bid")
    quoted = any(row[bid].strip("0.") for row in clues.rows if len(row) > bid)
    fields = Fields(price="", size="") if quoted else Fields(bid="", ask="")
    return make_preset("metatrader", symbol=symbol, fields=fields)._replace(carries_sides=True)


def nautilus(clues: Clues, asked: bool) -> Preset | None:
    """A catalogue's Parquet files name their instrument in their metadata."""
    bar_type = clues.metadata.get("bar_type", "")
    symbol = clues.metadata.get("instrument_id") or "-".join(bar_type.split("-")[:-4])
    if not (clues.has("tsevent") and (symbol or asked)):
        return None
    if clues.has("action", "side") or clues.has("bidprice0"):
        raise InputError("it is an order book. Give a file of trades, quotes or bars")
    prices = [cell for name in ("price", "close", "bidprice", "bid") for cell in clues.column(name)]
    return make_preset(
        "nautilus",
        symbol=symbol or None,
        price_scale=1e-9 if all(price.isdigit() for price in prices) else None,
        bar_stamps="end" if clues.has(*BAR) else None,
    )


def ninjatrader(clues: Clues, asked: bool) -> Preset | None:
    """Its exports are in UTC, and bars are stamped at their end."""
    if not (asked or clues.is_ninjatraders):
        return None
    symbol = clues.symbol(r"(.+)\.(Last|Bid|Ask)\.txt")
    stamp = r"\d{8}( \d{6}( \d+)?)?"
    if clues.starts(stamp, *[NUMBER] * 5):
        columns = ("ts", *BAR, "volume")
        return make_preset("ninjatrader", "UTC", columns=columns, symbol=symbol, bar_stamps="end")
    for ticks in ("ts", "price", "size"), ("ts", "price", "", "", "size"):
        if clues.starts(stamp, *[NUMBER] * (len(ticks) - 1)):
            return make_preset("ninjatrader", "UTC", columns=ticks, symbol=symbol)
    return None


def yfinance(clues: Clues, asked: bool) -> Preset | None:
    """The header has a line of fields and a line of tickers, in either order."""
    if not {"Close", "Adj Close"} & set(clues.names[1:]) or not clues.rows:
        return None
    tickers_below = clues.rows[0][0] in ("Ticker", "Symbols", "") and not any(
        re.fullmatch(r"\d*\.\d+|", cell) for cell in clues.rows[0][2:] or clues.rows[0][1:]
    )
    if not (tickers_below or (clues.above[:1] in (["Ticker"], [""]) and all(clues.above[1:]))):
        return None
    labels = clues.rows[0] if tickers_below else clues.above
    skipped = [""] * (labels[1:2] == [""])  # the numbers of the rows, before their dates
    tickers = labels[1 + len(skipped) :]
    # A spreadsheet merges the cells of a field.
    named = clues.names[1 + len(skipped) :]
    padded = named + [""] * (len(tickers) - len(named))
    fields: list[str] = []
    for name in padded:
        fields.append(name or "".join(fields[-1:]))
    if len(tickers) != len(fields):
        return None
    # A third line may hold nothing but the name of the dates.
    after = clues.rows[int(tickers_below) :][:1]
    extra_headers = tickers_below + sum(not any(row[1:]) and row[0].isalpha() for row in after)
    if len(set(tickers)) == 1:
        columns = (*skipped, "ts", *fields)
        preset = make_preset("yfinance", columns=columns, symbol=tickers[0], bar_stamps="start")
    else:
        close = "Adj Close" if "Adj Close" in fields else "Close"
        closes = (t if field == close else "" for field, t in zip(fields, tickers, strict=True))
        preset = make_preset(
            "yfinance",
            columns=(*skipped, "Date", *closes),
            fields=Fields(ts="Date"),
            wide=True,
            bar_stamps="start",
        )
    return preset._replace(extra_headers=extra_headers)
