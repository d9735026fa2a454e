"""Trades from an exchange's websocket. What happens while it is disconnected is never seen."""

import asyncio
import logging
import time
from collections.abc import Sequence

import aiohttp
import msgspec

from volmon.consumers.brokers.backoff import backoff_s
from volmon.consumers.brokers.exchanges import EXCHANGES, Tick
from volmon.consumers.source import Inbox

log = logging.getLogger(__name__)

_PING_S = 20.0  # Pings from the server are answered too, as Binance requires.
_FLUSH_S = 0.1
_LEAST_PAUSE_S = 1.0  # Exchanges limit attempts to connect.
_STABLE_S = 60.0


class WebsocketSource:
    def __init__(
        self, exchange: str, symbols: Sequence[str], url: str | None, inbox: Inbox
    ) -> None:
        self.name = exchange
        self.connected = False
        self.dropped = 0
        self._exchange = EXCHANGES[exchange]
        self._url = url or self._exchange.url
        self._symbols = symbols
        self._inbox = inbox
        self._payloads: list[bytes] = []
        self._newest: dict[str, int] = {}  # of trades without an id

    async def run(self) -> None:
        """Reconnects until it is cancelled. Binance ends every connection after 24 hours."""
        pauses_s = backoff_s()
        async with aiohttp.ClientSession(trust_env=True) as session:
            while True:
                began = time.monotonic()
                try:
                    async with session.ws_connect(self._url, heartbeat=_PING_S) as socket:
                        await socket.send_json(self._exchange.subscription(self._symbols))
                        self.connected = True
                        log.info("Reading %s.", self.name)
                        await self._read(socket)
                    log.warning("%s closed the connection. Trying again.", self.name)
                except (aiohttp.ClientError, OSError) as error:
                    log.warning("Can't read %s: %s. Trying again.", self.name, error)
                self.connected = False
                await self._flush()
                pauses_s = backoff_s() if time.monotonic() - began > _STABLE_S else pauses_s
                await asyncio.sleep(_LEAST_PAUSE_S + 4 * next(pauses_s))

    async def _read(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        # Kraken opens a subscription with recent trades, and they have no ids to know them by.
        seen = dict(self._newest)
        flushed_s = time.monotonic()
        while True:
            try:
                frame = await socket.receive(_FLUSH_S)
            except TimeoutError:
                await self._flush()
                self._inbox.caught_up(time.time_ns())
                continue
            if frame.type is not aiohttp.WSMsgType.TEXT:
                return
            self._take(frame.data, seen)
            if time.monotonic() - flushed_s > _FLUSH_S:
                await self._flush()
                flushed_s = time.monotonic()

    def _take(self, text: str, seen: dict[str, int]) -> None:
        try:
            ticks = self._exchange.read(msgspec.json.decode(text))
            fresh = [tick for tick in ticks if "id" in tick or self._is_new(tick, seen)]
        except (
            msgspec.DecodeError,
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            ArithmeticError,
        ):
            self._payloads.append(text.encode())  # The monitor refuses it, and counts it.
            return
        self._payloads += map(msgspec.json.encode, fresh)

    def _is_new(self, tick: Tick, seen: dict[str, int]) -> bool:
        symbol = tick["symbol"]
        ts_ns = int(tick["ts"])
        self._newest[symbol] = max(ts_ns, self._newest.get(symbol, 0))
        return ts_ns > seen.get(symbol, 0)

    async def _flush(self) -> None:
        if self._payloads:
            await self._inbox.room()
            payloads = self._payloads
            self._payloads = []
            await self._inbox.put(payloads, [])
