"""A worker takes over from the first release itself, in the middle of an interval and an alert."""

import json
import subprocess
import sys

import pytest

from benchmarks.first_run import FIRST_RELEASE, PROGRAM, lay_out
from tests.servers.mosquitto import publish
from tests.servers.process import HOST
from tests.stream.cli.commands import Running, read_stream, ticks, write_settings

pytestmark = pytest.mark.slow

INTERVALS = 60
FALL = 30 * 29 + 10  # The release tells of it when interval 29 closes.
HANDOVER = 30 * 30 + 15


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        source = lay_out(FIRST_RELEASE, tmp_path_factory.mktemp("release"))
    except subprocess.CalledProcessError:
        pytest.skip("needs the history of the repository")
    return "env", f"PYTHONPATH={source}", sys.executable, "-P", "-c", PROGRAM


def hand_over(release, settings, send, read):
    sent = ticks("A", 0, INTERVALS + 1)
    for tick in sent[FALL:]:
        tick["price"] *= 0.95
    for options, part, closed in (
        ({"program": release}, sent[:HANDOVER], 30),
        ({}, sent[HANDOVER:], INTERVALS),
    ):
        with Running("run", "--config", settings, **options) as service:
            service.until_it_says("Reading")
            send([json.dumps(part).encode()])
            service.until(lambda: service.metric("volmon_messages_total", stream="volatility"))
            service.until(lambda closed=closed: len(read("volatility")) == closed)
            service.stop()
        if options:
            states = {a["id"]: a["state"] for a in read("alerts") if a["rule"] == "var_breach"}
            firing = [name for name, state in states.items() if state == "firing"]
    intervals = read("volatility")
    assert [each["ticks"] for each in intervals] == [30] * INTERVALS
    assert len({each["end"] for each in intervals}) == INTERVALS
    assert len(firing) == 1
    assert [each["state"] for each in read("alerts") if each["id"] in firing] == [
        "firing",
        "resolved",
    ]


def test_on_kafka(release, kafka, tmp_path):
    settings = write_settings(tmp_path, idle_timeout="1h", kafka=kafka.settings)
    hand_over(release, settings, kafka.send, kafka.messages)


def test_on_sqlite(release, mosquitto, tmp_path):
    mqtt = {"host": HOST, "port": mosquitto.port}
    out = tmp_path / "out"
    settings = write_settings(
        tmp_path, idle_timeout="1h", mqtt=mqtt, publish={"directory": str(out)}
    )
    hand_over(
        release, settings, lambda sent: publish(mosquitto, sent), lambda s: read_stream(out, s)
    )
