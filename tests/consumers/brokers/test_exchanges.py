"""The exchanges' feeds, against a local server that plays their recorded messages."""

import asyncio
import contextlib
import gzip
import json
from collections import Counter

import pytest
from aiohttp import web

from tests.servers.process import HOST
from tests.stream.cli.commands import Running, write_settings
from volmon.consumers.brokers.websocket import WebsocketSource
from volmon.consumers.decoding.json import decode_messages
from volmon.consumers.source import BrokerError

# The recording, what marks a trade in it, one known trade, and part of the subscription.
FEEDS = {
    "binance": (
        "binance_spot",
        '"e":"aggTrade"',
        ("NKNUSDT", 1633998523963000000, 0.3528),
        "x@aggTrade",
    ),
    "binance-futures": (
        "binance_futures",
        '"e":"aggTrade"',
        ("CTKUSDT", 1626992741421000000, 1.011),
        "SUBSCRIBE",
    ),
    "coinbase": ("coinbase", '"type":"match"', None, "heartbeat"),
    "kraken": ("kraken", '",""]', ("XMR/USD", 1618678142557535000, 354.11), '"name": "trade"'),
}


def recording(shared, name):
    return (
        gzip.decompress((shared / f"data/vendor/websocket_{name}.jsonl.gz").read_bytes())
        .decode()
        .splitlines()
    )


@contextlib.asynccontextmanager
async def exchange(*connections):
    """A connection gets its lines once it subscribes and answers a ping. The last stays open."""
    waiting = list(connections)
    heard = []

    async def play(request):
        socket = web.WebSocketResponse(autoping=False)
        await socket.prepare(request)
        heard.append(await socket.receive_str())
        await socket.ping(b"are you there")
        assert (await socket.receive()).data == b"are you there"
        for line in waiting.pop(0):
            await socket.send_str(line)
        await (socket.close() if waiting else socket.receive())
        return socket

    app = web.Application()
    app.add_routes([web.get("/", play)])
    runner = web.AppRunner(app, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, HOST, 0).start()
    try:
        yield f"ws://{HOST}:{runner.addresses[0][1]}/", heard
    finally:
        await runner.cleanup()


class Inbox(list):
    async def room(self):
        pass

    async def put(self, payloads, _):
        self.extend(payloads)

    def caught_up(self, _):
        pass


def read(name, *connections):
    async def until_the_end():
        async with exchange(*connections[:-1], [*connections[-1], "the end"]) as (url, heard):
            task = asyncio.create_task(WebsocketSource(name, ["X"], url, inbox := Inbox()).run())
            while b"the end" not in inbox and not task.done():
                await asyncio.wait([task], timeout=0.05)
            if not task.cancel():
                task.result()
            return decode_messages(inbox, name), heard

    return asyncio.run(until_the_end())


@pytest.mark.parametrize("name", FEEDS)
def test_every_trade_and_nothing_else_is_read_across_a_reconnection(shared, name):
    file, mark, known, subscription = FEEDS[name]
    lines = recording(shared, file)
    half = len(lines) * 2 // 3
    # Kraken repeats recent trades to a new subscriber.
    ticks, heard = read(name, lines[:half], lines[0 if name == "kraken" else half :])
    assert len(ticks) == "".join(lines).count(mark) > 0
    assert [refusal.payload for refusal in ticks.refusals] == ["the end"]
    assert [subscription in text for text in heard] == [True, True]
    rows = list(
        zip((ticks.symbols[code] for code in ticks.codes), ticks.ts_ns, ticks.price, strict=True)
    )
    if known:
        assert known in rows
    else:
        matches = [json.loads(line) for line in lines if mark in line]
        assert Counter((s, p) for s, _, p in rows) == Counter(
            (m["product_id"], float(m["price"])) for m in matches
        )


def test_a_refused_subscription_is_an_error_that_names_the_cause():
    refusal = '{"type": "error", "message": "Failed to subscribe", "reason": "X is not a product"}'
    with pytest.raises(BrokerError, match="X is not a product"):
        read("coinbase", [refusal])


def test_one_command_watches_a_market(shared, tmp_path):
    def watch(url):
        settings = write_settings(
            tmp_path, idle_timeout="1s", exchange={"url": url}, state={"path": str(tmp_path / "db")}
        )
        with Running("watch", "binance-futures", "SUSHIUSDT", "--config", settings) as service:
            service.until(lambda: service.metric("volmon_price", symbol="SUSHIUSDT"))
            return service.stop()

    async def serve():
        async with exchange(recording(shared, "binance_futures")) as (url, _):
            return await asyncio.to_thread(watch, url)

    assert "ticks 91," in asyncio.run(serve())
