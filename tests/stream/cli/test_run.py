import json
import signal
import time

from tests.servers.kafka import Topics
from tests.servers.process import HOST, free_ports
from tests.stream.cli.commands import (
    START_S,
    Running,
    read_stream,
    ticks,
    volmon,
    write_settings,
    write_ticks,
)


def encoded(*items):
    return [item if isinstance(item, bytes) else json.dumps(item).encode() for item in items]


def test_bad_input_goes_to_rejects_and_stops_nothing(kafka, tmp_path):
    settings = write_settings(tmp_path, idle_timeout="1s", kafka=kafka.settings)
    bad = [
        b"\xff\x1b[2J not json",
        {"symbol": "A", "ts": START_S + 901, "price": -1},
        {"symbol": "A", "ts": START_S + 1, "price": 100},
        {"symbol": "A", "ts": time.time() + 86_400, "price": 100},
    ]
    payloads = encoded(ticks("A", 0, 3), *bad, *ticks("A", 3, 4), ticks("B", 0, 4))
    with Running("run", "--config", settings) as service:
        service.until_it_says("Reading partition")
        kafka.send(payloads)
        service.until(lambda: service.metric("volmon_messages_total", stream="volatility") == 8)
        assert service.metric("volmon_rejects_total") == len(bad)
        assert "Rejected: " in service.stop(signal.SIGINT)
    assert len({message["reason"] for message in kafka.messages("rejects")}) == len(bad)
    records = kafka.records("volatility")
    assert sorted(record.key for record in records) == [b"A"] * 4 + [b"B"] * 4
    assert [json.loads(record.value)["ticks"] for record in records] == [30] * 8
    assert kafka.committed() == len(payloads)

    shown = volmon("tail", "rejects", "--config", settings, "--count", len(bad)).stdout
    assert "not json" in shown
    assert "\x1b" not in shown


def test_a_broker_restart_loses_and_repeats_nothing(kafka_broker, tmp_path):
    kafka = Topics(kafka_broker.address, "test-restart")
    settings = write_settings(tmp_path, idle_timeout="1h", kafka=kafka.settings)
    with Running("run", "--config", settings) as service:
        service.until_it_says("Reading partition")
        kafka.send(encoded(*ticks("A", 0, 4)[:-15]))
        service.until(lambda: kafka.committed() == 105)
        kafka_broker.stop()
        try:
            service.until(lambda: not service.metric("volmon_consumer_connected"))
        finally:
            kafka_broker.start()
        service.until(lambda: service.metric("volmon_consumer_connected"))
        kafka.send(encoded(*ticks("A", 3, 7)[15:-15]))
        service.until(lambda: service.metric("volmon_ticks_total") >= 195)
        assert "ticks 195," in service.stop()
    assert [message["ticks"] for message in kafka.messages("volatility")] == [30] * 6


def test_it_waits_for_a_broker_and_stops_while_waiting(tmp_path):
    (port,) = free_ports(1)
    settings = write_settings(tmp_path, kafka={"bootstrap_servers": f"{HOST}:{port}"})
    with Running("run", "--config", settings) as service:
        service.until_it_says("Waiting: can't reach Kafka")
        assert "ticks 0," in service.stop()


def test_history_publishes_only_the_alerts_it_leaves_firing(mosquitto, tmp_path):
    history = write_ticks(tmp_path / "history.jsonl", ticks("A", 0, 24)[:-15])
    settings = write_settings(
        tmp_path,
        history=[str(history)],
        mqtt={"host": HOST, "port": mosquitto.port},
        publish={"directory": str(tmp_path / "out")},
    )
    with settings.open("a") as file:
        file.write('\n[[alerts]]\nkind = "var_limit"\nthreshold = 1e-9\n')
    with Running("run", "--config", settings) as service:
        service.until_it_says("Reading mqtt")
        service.until(lambda: service.metric("volmon_alert_firing", symbol="A") == 1)
        assert service.metric("volmon_ticks_total") == 0
        service.stop()
    assert read_stream(tmp_path / "out", "volatility") == []
    assert [alert["state"] for alert in read_stream(tmp_path / "out", "alerts")] == ["firing"]
