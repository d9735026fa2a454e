"""The same real ticks through files, Kafka and MQTT."""

from collections import Counter

import pytest

from tests.servers.process import HOST
from tests.servers.prometheus import prometheus_server, query
from tests.stream.cli.commands import Running, read_stream, volmon, write_settings


@pytest.fixture(scope="module")
def stocks(shared):
    return shared / "data/ticks/us_stocks_2013-10.parquet"


@pytest.fixture(scope="module")
def replayed(stocks, tmp_path_factory):
    out = tmp_path_factory.mktemp("replay")
    volmon("replay", stocks, "--calendar", "XNYS", "--out", out)
    return read_stream(out, "volatility")


def by_symbol(messages):
    return sorted(messages, key=lambda message: message["symbol"])


def test_a_replay_gives_390_sane_intervals_a_symbol(replayed):
    assert set(Counter(message["symbol"] for message in replayed).values()) == {390}
    assert set({m["symbol"]: m["status"] for m in replayed}.values()) == {"ok"}
    for message in replayed:
        assert 0.01 < message["volatility"] < 3
        assert message["volatility_low"] < message["volatility"] < message["volatility_high"]


def test_kafka_gives_the_numbers_of_a_replay_and_prometheus_scrapes_them(
    stocks, replayed, kafka, tmp_path
):
    settings = write_settings(tmp_path, calendar="XNYS", idle_timeout="1s", kafka=kafka.settings)
    volmon("feed", stocks, "--config", settings)
    with (
        Running("run", "--config", settings) as service,
        prometheus_server(tmp_path, service.address) as prometheus,
    ):
        service.until(lambda: service.metric("volmon_ticks_total"))
        service.until(
            lambda: service.metric("volmon_messages_total", stream="volatility") >= len(replayed)
        )
        latest = {message["symbol"]: message["volatility"] for message in replayed}
        service.until(lambda: query(prometheus, "volmon_volatility", "symbol") == latest)
        assert service.metric("volmon_consumer_lag_messages") == 0
        service.stop()
    assert by_symbol(kafka.messages("volatility")) == by_symbol(replayed)


@pytest.mark.slow
def test_mqtt_gives_the_numbers_of_a_replay(stocks, replayed, kafka, mosquitto, tmp_path):
    mqtt = {"host": HOST, "port": mosquitto.port}
    settings = write_settings(
        tmp_path,
        calendar="XNYS",
        mqtt=mqtt,
        kafka=kafka.settings,
        state={"path": str(tmp_path / "state.db")},
    )
    with Running("run", "--config", settings) as service:
        service.until_it_says("Reading mqtt")
        volmon("feed", stocks, "--config", settings)
        service.until(
            lambda: service.metric("volmon_messages_total", stream="volatility") >= len(replayed)
        )
        service.stop()
    assert by_symbol(kafka.messages("volatility")) == by_symbol(replayed)
