"""The public trade feeds of Binance, Coinbase and Kraken: how to subscribe, and what a trade is."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from volmon.consumers.source import BrokerError

Tick = dict[str, Any]  # in volmon's own JSON form


class Exchange(NamedTuple):
    url: str
    subscription: Callable[[Sequence[str]], object]
    read: Callable[[Any], list[Tick]]  # raises BrokerError if the subscription is refused


def _binance_subscription(symbols: Sequence[str]) -> object:
    return {"method": "SUBSCRIBE", "params": [f"{s.lower()}@aggTrade" for s in symbols], "id": 1}


def _read_binance(message: Any) -> list[Tick]:
    if "code" in message or "error" in message:
        raise BrokerError(f"Binance refused the subscription: {message}.")
    trade = message.get("data", message)
    if trade.get("e") not in ("aggTrade", "trade"):
        return []
    return [
        {
            "symbol": trade["s"],
            "ts": trade["T"],
            "price": trade["p"],
            "size": trade["q"],
            "id": trade["a" if trade["e"] == "aggTrade" else "t"],
        }
    ]


def _coinbase_subscription(symbols: Sequence[str]) -> object:
    return {"type": "subscribe", "product_ids": list(symbols), "channels": ["matches", "heartbeat"]}


def _read_coinbase(message: Any) -> list[Tick]:
    """A `last_match` is an old trade, which every subscription repeats."""
    if message["type"] == "error":
        raise BrokerError(f"Coinbase refused: {message.get('message')}: {message.get('reason')}.")
    if message["type"] != "match":
        return []
    names = {
        "symbol": "product_id",
        "ts": "time",
        "price": "price",
        "size": "size",
        "id": "trade_id",
    }
    return [{ours: message[theirs] for ours, theirs in names.items()}]


def _kraken_subscription(symbols: Sequence[str]) -> object:
    return {"event": "subscribe", "pair": list(symbols), "subscription": {"name": "trade"}}


def _read_kraken(message: Any) -> list[Tick]:
    if isinstance(message, dict):
        if "errorMessage" in message:
            raise BrokerError(f"Kraken refused the subscription: {message['errorMessage']}.")
        return []
    if message[-2] != "trade":
        return []
    return [
        {"symbol": message[-1], "ts": int(Decimal(time) * 10**9), "price": price, "size": size}
        for price, size, time, *_ in message[1]
    ]


def recorded_ticks(exchange: Exchange, message: Any) -> list[Tick] | None:
    """The trades in a message that someone else received; None if it is not this exchange's."""
    try:
        return exchange.read(message)
    except (BrokerError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return None


EXCHANGES = {
    "binance": Exchange(
        "wss://data-stream.binance.vision/stream", _binance_subscription, _read_binance
    ),
    "binance-futures": Exchange(
        "wss://fstream.binance.com/stream", _binance_subscription, _read_binance
    ),
    "coinbase": Exchange(
        "wss://ws-feed.exchange.coinbase.com", _coinbase_subscription, _read_coinbase
    ),
    "kraken": Exchange("wss://ws.kraken.com", _kraken_subscription, _read_kraken),
}
