"""Alerts through a running service: delivery across a crash, acknowledging and silencing."""

import json
import time
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

from tests.marks import slow
from tests.servers.browser import chromium
from tests.servers.mosquitto import publish
from tests.servers.process import HOST
from tests.servers.receiver import receiver
from tests.stream.cli.commands import Running, volmon, write_settings
from tests.stream.driving import MINUTE, SECOND, batch, walk
from volmon.consumers.decoding.json import encode_ticks

RULES = """
[[alerts]]
kind = "var_breach"
threshold = 4
clear_after = 10
severity = "critical"
symbols = ["A", "B", "OLD", "TYPO"]
"""


def history():
    """Three hours up to now. OLD fell two hours ago, and A and B ten minutes ago."""
    for seed, (symbol, row) in enumerate({"OLD": 500, "A": 1020, "B": 1020}.items()):
        ts, prices = walk(1080, 10 * SECOND, time.time_ns() - 180 * MINUTE, 1e-4, seed)
        prices[row:] *= 0.97
        yield from (payload for *_, payload in encode_ticks(batch(ts, prices, symbol), 200))


def status_of(address, body, **headers):
    request = urllib.request.Request(f"{address}/api/silences", json.dumps(body).encode(), headers)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
    except urllib.error.HTTPError as error:
        return error.code


@pytest.mark.parametrize("source", ["kafka", *slow("mqtt")])
def test_alerts_silences_and_acknowledgements_outlive_a_crash(
    source, request, tmp_path, monkeypatch
):
    if source == "kafka":
        kafka = request.getfixturevalue("kafka")
        table = kafka.settings | {"session_timeout": "3s"}
    else:
        broker = request.getfixturevalue("mosquitto")
        table = {"host": HOST, "port": broker.port}

    settings = write_settings(tmp_path, state={"path": str(tmp_path / "db")}, **{source: table})
    monkeypatch.setenv("VOLMON_HTTP_TOKEN", "secret")
    with receiver() as hook:
        with settings.open("a") as file:
            file.write(f'{RULES}\n[[webhooks]]\nurl = "{hook.url}/hook"\n')
        hook.failures["/hook"] = [503] * 1000
        if source == "kafka":
            # The backlog waits whole. A monitor that caught up with a part would page for OLD.
            with Running("run", "--config", settings) as service:  # It makes the topics.
                service.until_it_says("Reading partition")
                service.stop()
            kafka.send(list(history()))
        with Running("run", "--config", settings) as service:
            service.until_it_says("Reading (partition|mqtt)")
            url = f"http://{service.address}"
            if source == "mqtt":
                publish(broker, list(history()))
            service.until_it_says("webhook-1 did not take")
            service.until(lambda: "2 firing" in volmon("alerts", "--url", url).stdout)
            made = volmon("silence", "B", "--comment", "a split", "--url", url).stdout
            listed = volmon("alerts", "--url", url).stdout
            [of_a] = [line.split()[0] for line in listed.splitlines() if " A lost" in line]
            volmon("ack", of_a, "--url", url)
            assert "No firing alert" in volmon("ack", "other", "--url", url, status=2).stderr
            assert "turn off the default rules" in service.output()
        hook.failures.clear()
        with Running("run", "--config", settings) as service:
            url = f"http://{service.address}"
            service.until(lambda: hook.bodies)
            listed = volmon("alerts", "--url", url).stdout
            assert "critical, acknowledged  A lost" in listed
            assert "critical, silenced  B lost" in listed
            assert [body["symbol"] for body in hook.bodies["/hook"]] == ["A"]
            volmon("unsilence", made.split()[1].rstrip(":"), "--url", url)
            service.until(lambda: len(hook.bodies["/hook"]) == 2)
            if source == "mqtt":
                use_the_page(url)
                refuse_strangers(url)
                service.until_it_says("'TYPO' matches no symbol")
            service.stop()
    assert [body["symbol"] for body in hook.bodies["/hook"]] == ["A", "B"]


def use_the_page(url):
    with chromium() as browser:
        page = browser.new_page(http_credentials={"username": "any", "password": "secret"})
        page.goto(url)
        expect.set_options(timeout=30_000)
        alert = page.locator("#alerts li", has_text="B lost")
        alert.get_by_role("button", name="Acknowledge").click()
        expect(alert).to_contain_text("acknowledged")
        alert.get_by_role("button", name="Silence for an hour").click()
        expect(page.locator("#silences")).to_contain_text("rule var_breach of B")
        page.get_by_role("button", name="End silence").click()
        expect(page.locator("#silences li")).to_have_count(0)


def refuse_strangers(url):
    body = {"symbols": ["*"], "duration": "1h"}
    token = {"Authorization": "Bearer secret"}
    as_json = {"Content-Type": "application/json"}
    assert status_of(url, body, **as_json) == 401
    assert status_of(url, body, **token) == 415  # as a form on another site would send it
    assert status_of(url, body | {"duration": "31d"}, **token, **as_json) == 400


def test_without_a_token_nobody_can_silence(tmp_path):
    settings = write_settings(tmp_path, kafka={"bootstrap_servers": f"{HOST}:1"})
    with settings.open("a") as file:
        file.write(f'\n[[webhooks]]\nurl = "http://{HOST}:1/"\n')
    with Running("run", "--config", settings) as service:
        refused = volmon("silence", "*", "--url", f"http://{service.address}", status=2)
    assert "The monitor has no token" in refused.stderr
