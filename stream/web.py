"""The monitor's HTTP port: /metrics, the probes, and a page with the latest numbers."""

import asyncio
import base64
import contextlib
import hmac
import os
from collections.abc import AsyncIterator, Callable, Iterable
from html import escape
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from volmon.stream.board import Board
from volmon.stream.publishers.prometheus import Metrics
from volmon.stream.security import read_secret
from volmon.stream.settings import HttpSettings, SettingsError
from volmon.stream.table import HEADINGS, caption, cells

_PROBES = ("/healthz", "/readyz")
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


class Health(NamedTuple):
    """Each gives the problem, or None."""

    stuck: Callable[[], str | None] = lambda: None  # a restart would help
    unready: Callable[[], str | None] = lambda: None  # its numbers are not current


def _guard(token: str) -> Middleware:
    """Programs send the token as a bearer's. Browsers ask for it as a password, with any name."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = given.encode(errors="replace")
        if scheme.lower() == "basic":
            with contextlib.suppress(ValueError):
                offered = base64.b64decode(offered).partition(b":")[2]
        if request.path in _PROBES or hmac.compare_digest(offered, token.encode()):
            return await handler(request)
        raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="volmon"'})

    return guard


@contextlib.asynccontextmanager
async def serving(
    settings: HttpSettings, board: Board, metrics: Metrics, health: Health
) -> AsyncIterator[str]:
    """Yields the page's address, which has the port chosen when the setting is 0."""

    async def page(_: web.Request) -> web.Response:
        text = await asyncio.to_thread(render_page, board)
        return web.Response(text=text, content_type="text/html", headers=_PAGE_HEADERS)

    async def scrape(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(metrics.render)
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    async def probe(request: web.Request) -> web.Response:
        problem = health.unready() if request.path == "/readyz" else health.stuck()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    token = read_secret("VOLMON_HTTP_TOKEN", settings.token_file)
    app = web.Application(middlewares=[_guard(token)] if token else [])
    app.add_routes([web.get(path, probe) for path in _PROBES])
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
