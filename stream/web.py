"""The monitor's HTTP port: /metrics, and a page with the latest numbers."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Iterable
from html import escape

from aiohttp import web

from volmon.stream.board import Board
from volmon.stream.config import SettingsError
from volmon.stream.publishers.prometheus import Metrics
from volmon.stream.settings import HttpSettings
from volmon.stream.table import HEADINGS, caption, cells

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PAGE_HEADERS = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="refresh" content="2">
<title>volmon</title>
<style>
:root { color-scheme: light dark; font: 15px system-ui; font-variant-numeric: tabular-nums }
table { border-collapse: collapse }
th, td { padding: .3em .8em; text-align: right; border-bottom: 1px solid #8884 }
tr > :first-child, tr > :last-child { text-align: left }
</style>
<h1>volmon</h1>
"""


def render_page(board: Board) -> str:
    board = board.snapshot()
    rows = [_row("th", HEADINGS), *(_row("td", cells(row)) for row in board.rows())]
    note = caption(board) if board.volatility else "No interval has closed yet."
    return f'{_HEAD}<table>{"".join(rows)}</table><p>{note} <a href="metrics">Metrics</a></p>'


def _row(tag: str, texts: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>\n"


@contextlib.asynccontextmanager
async def serving(settings: HttpSettings, board: Board, metrics: Metrics) -> AsyncIterator[str]:
    """Yields the page's address, which has the port chosen when the setting is 0."""

    async def page(_: web.Request) -> web.Response:
        text = await asyncio.to_thread(render_page, board)
        return web.Response(text=text, content_type="text/html", headers=_PAGE_HEADERS)

    async def scrape(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(metrics.render)
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    app = web.Application()
    app.add_routes([web.get("/", page), web.get("/metrics", scrape)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        yield await _listen(runner, settings)
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, settings: HttpSettings) -> str:
    try:
        await web.TCPSite(runner, settings.host, settings.port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise SettingsError(
            f"can't listen on {settings.host}:{settings.port}: {cause}."
            " Choose another port with --port, or correct http.host."
        ) from None
    host, port = runner.addresses[0][:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
