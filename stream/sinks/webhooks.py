"""Alerts over HTTP: to webhooks, as JSON or in Slack's format, and to Alertmanager."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import aiohttp
import msgspec

from volmon.stream.messages import Alert, Message
from volmon.stream.settings.secrets import read_secret
from volmon.stream.settings.sections import SettingsError, WebhookSettings
from volmon.stream.sinks.base import UndeliveredError

REMIND_S = 60
_CAPACITY = 10_000
_TIMEOUT = aiohttp.ClientTimeout(total=10)
_SEVERITIES = ("info", "warning", "critical")
_SLACK_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class Webhook:
    batch_size = 1
    capacity = _CAPACITY

    def __init__(
        self, settings: WebhookSettings, name: str, session: aiohttp.ClientSession
    ) -> None:
        self.name = name
        url = read_secret("", settings.url_file) if settings.url_file else settings.url
        self.url = check_url(url, name)
        self._settings = settings
        self._session = session

    def wants(self, message: Message) -> bool:
        lowest = _SEVERITIES.index(self._settings.min_severity)
        return isinstance(message, Alert) and message.severity in _SEVERITIES[lowest:]

    async def send(self, messages: Sequence[Message]) -> None:
        for alert in (message for message in messages if isinstance(message, Alert)):
            body = _for_slack(alert) if self._settings.format == "slack" else alert
            await _post(
                self._session, self.url, body, {"Idempotency-Key": f"{alert.id}-{alert.state}"}
            )


class Alertmanager:
    """Alertmanager forgets an alert that is not repeated, so firing ones are sent every minute."""

    name = "alertmanager"
    batch_size = 200
    capacity = _CAPACITY

    def __init__(self, url: str, session: aiohttp.ClientSession) -> None:
        self.url = check_url(url, self.name).rstrip("/") + "/api/v2/alerts"
        self._session = session

    def wants(self, message: Message) -> bool:
        return isinstance(message, Alert)

    async def send(self, messages: Sequence[Message]) -> None:
        now = datetime.now(UTC)
        # It merges by labels, so only each episode's latest message is sent.
        latest = {message.id: message for message in messages if isinstance(message, Alert)}
        await _post(
            self._session, self.url, [_for_alertmanager(a, now) for a in latest.values()], {}
        )


def check_url(url: str | None, name: str) -> str:
    try:
        parts = urlsplit(url or "")
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not (url and usable):
        raise SettingsError(f"{name} needs a `url` that starts with http:// or https://.")
    return url


def _for_slack(alert: Alert) -> object:
    text = f"{alert.state.upper()} ({alert.severity}) {alert.rule}: {alert.summary} [{alert.id}]"
    return {"text": text.translate(_SLACK_ESCAPES), "mrkdwn": False, "parse": "none"}


def _for_alertmanager(alert: Alert, now: datetime) -> object:
    labels = {"alertname": alert.rule, "symbol": alert.symbol, "severity": alert.severity}
    ends = now + timedelta(seconds=4 * REMIND_S) if alert.state == "firing" else now
    return {
        "labels": labels | {"kind": alert.kind, "id": alert.id},
        "annotations": {"summary": alert.summary},
        "startsAt": min(alert.at, now),
        "endsAt": ends,
    }


async def _post(
    session: aiohttp.ClientSession, url: str, body: object, headers: dict[str, str]
) -> None:
    data = msgspec.json.encode(body)
    headers = headers | {"Content-Type": "application/json"}
    try:
        async with session.post(
            url, data=data, headers=headers, timeout=_TIMEOUT, allow_redirects=False
        ) as response:
            status = response.status
            wait = response.headers.get("Retry-After", "")
    except (aiohttp.ClientError, TimeoutError) as error:
        raise UndeliveredError(type(error).__name__) from None
    if status >= 300:
        final = status < 500 and status not in (408, 429)
        raise UndeliveredError(
            f"HTTP {status}", final, min(int(wait), 60) if wait.isdecimal() else 0
        )
