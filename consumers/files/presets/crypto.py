"""The downloads and recorded streams of crypto exchanges."""

import re
import statistics
from itertools import pairwise
from math import log

from volmon.consumers.decoding.mapping import Fields
from volmon.consumers.files.presets.clues import BAR, NUMBER, Clues, Preset, make_preset

_EPOCH = r"\d{13}(\d{3})?"


def binance(clues: Clues, asked: bool) -> Preset | None:
    if clues.json:
        shown = re.search(r'"e": ?"(aggTrade|trade|depthUpdate|bookTicker)"', clues.json)
        return make_preset("binance") if asked or shown else None
    symbol = clues.symbol(r"(\w+)-(trades|aggTrades|bookTicker|\d+(s|m|h|d|w|mo))-\d{4}-\d\d")
    number = NUMBER
    flag = "(?i)true|false"
    layouts: dict[tuple[str, ...], list[str]] = {
        ("id", "price", "size", "", "ts"): [*[number] * 4, _EPOCH, flag],
        ("id", "price", "size", "", "", "ts"): [*[number] * 5, _EPOCH, flag],
        ("open_time", *BAR, "volume"): [_EPOCH, *[number] * 5, _EPOCH, *[number] * 5],
    }
    for columns, cells in layouts.items():
        if clues.starts(*cells) or clues.starts(*cells, flag):
            return make_preset("binance", "UTC", columns=columns, symbol=symbol)
    return (
        make_preset("binance", "UTC", symbol=symbol) if clues.names and (symbol or asked) else None
    )


def coinbase(clues: Clues, asked: bool) -> Preset | None:
    shown = re.search(r'"type": ?"(subscriptions|match|l2update)"', clues.json)
    return make_preset("coinbase") if asked or (shown and '"product_id' in clues.json) else None


def kraken(clues: Clues, asked: bool) -> Preset | None:
    if clues.json:
        shown = re.search(r'"channelName"|\], ?"trade", ?"', clues.json)
        return make_preset("kraken") if asked or shown else None
    trade = (r"1\d{9}([.,]\d+)?", NUMBER, NUMBER)
    if clues.starts(*trade) and (asked or _wanders(clues, 2) > 0.05 + 20 * _wanders(clues, 1)):
        return make_preset("kraken", columns=("ts", "price", "size"))
    return None


def _wanders(clues: Clues, column: int) -> float:
    """From row to row, an amount changes far more than a price does."""
    cells = (row[column] for row in clues.rows if len(row) > column)
    values = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(NUMBER, cell)]
    steps = [abs(log(b / a)) for a, b in pairwise(values) if a > 0 and b > 0]
    return statistics.median(steps) if steps else 0.0


def kraken_rest(clues: Clues, asked: bool) -> Preset | None:
    rows = r'\s*\{\s*"error":\s*\[\s*\],\s*"result":\s*\{\s*"[^"]+":\s*\[\s*\[\s*'
    if re.match(rows + r'\d{10}(,\s*"[^"]*"){6}', clues.json):
        fields = Fields(ts="0", price="4", size="6", symbol="*")
        return make_preset("kraken-rest", records="result.*", fields=fields, bar_stamps="start")
    if re.match(rows + r'\d{10}(,\s*"[^"]*"){2}\s*\]', clues.json):
        fields = Fields(ts="0", bid="1", ask="2", symbol="*")
    elif asked or re.match(rows + '"', clues.json):
        fields = Fields(price="0", size="1", ts="2", symbol="*")
    else:
        return None
    return make_preset("kraken-rest", records="result.*", fields=fields)
