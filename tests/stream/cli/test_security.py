"""TLS, passwords and the HTTP token, against real brokers."""

import urllib.error
import urllib.request

import pytest

from tests.servers import secure
from tests.servers.kafka import Topics
from tests.servers.process import HOST
from tests.stream.cli.commands import Running, ticks, volmon, write_settings, write_ticks


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return secure.certificates(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def locked_kafka(pki):
    server, address = secure.secure_kafka(pki)
    with server:
        yield address


@pytest.fixture(scope="module")
def locked_mosquitto(tmp_path_factory):
    folder = secure.certificates(tmp_path_factory.mktemp("mosquitto"))
    with secure.secure_mosquitto(folder) as server:
        yield server.port, folder


def kafka_settings(folder, address, ca, mechanism):
    table = Topics(address, f"secure-{mechanism}").settings | {"partitions": 1}
    table |= {"tls.ca_file": str(ca), "sasl_mechanism": mechanism, "username": secure.USER}
    return write_settings(folder, idle_timeout="1h", kafka=table)


def mqtt_settings(folder, port, ca):
    (folder / "password").write_text(secure.PASSWORD + "\n")
    table = {"host": HOST, "port": port, "tls.ca_file": str(ca), "username": secure.USER}
    table["password_file"] = str(folder / "password")
    return write_settings(folder, mqtt=table, publish={"directory": str(folder / "out")})


def monitors_ticks(settings, folder):
    with Running("run", "--config", settings) as service:
        service.until_it_says("Reading")
        volmon("feed", write_ticks(folder / "ticks.jsonl", ticks("A", 0, 3)), "--config", settings)
        shown = volmon("tail", "volatility", "--config", settings, "--count", 2).stdout
        assert shown.count("ticks 30") == 2
        assert secure.PASSWORD not in service.stop()


@pytest.mark.parametrize("mechanism", secure.MECHANISMS)
def test_kafka_takes_the_right_password_and_a_wrong_one_is_named(
    locked_kafka, pki, mechanism, tmp_path, monkeypatch
):
    settings = kafka_settings(tmp_path, locked_kafka, pki / "ca.pem", mechanism)
    monkeypatch.setenv("VOLMON_KAFKA_PASSWORD", secure.PASSWORD)
    monitors_ticks(settings, tmp_path)
    monkeypatch.setenv("VOLMON_KAFKA_PASSWORD", "wrong-pa55")
    said = volmon("run", "--config", settings, status=2).stderr
    assert "refused the user name or password" in said
    assert "wrong-pa55" not in said


def test_kafka_with_an_untrusted_certificate_is_refused(locked_kafka, pki, tmp_path, monkeypatch):
    monkeypatch.setenv("VOLMON_KAFKA_PASSWORD", secure.PASSWORD)
    settings = kafka_settings(tmp_path, locked_kafka, pki / "other-ca.pem", "PLAIN")
    assert "kafka.tls.ca_file" in volmon("run", "--config", settings, status=2).stderr


def test_mqtt_takes_the_right_password_and_names_what_is_wrong(locked_mosquitto, tmp_path):
    port, folder = locked_mosquitto
    monitors_ticks(settings := mqtt_settings(tmp_path, port, folder / "ca.pem"), tmp_path)
    (tmp_path / "password").write_text("wrong-pa55")
    said = volmon("run", "--config", settings, status=2).stderr
    assert "refused the user name or password" in said
    assert "wrong-pa55" not in said
    settings = mqtt_settings(tmp_path, port, folder / "other-ca.pem")
    assert "mqtt.tls.ca_file" in volmon("run", "--config", settings, status=2).stderr


def test_a_password_in_the_settings_is_refused_without_being_shown(tmp_path):
    settings = write_settings(tmp_path, kafka={"password": "s3cret"})
    said = volmon("run", "--config", settings, status=2).stderr
    assert "kafka.password_file" in said
    assert "s3cret" not in said


def status(service, path, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        request = urllib.request.Request(f"http://{service.address}{path}", headers=headers)
        with urllib.request.urlopen(request) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_the_token_guards_the_data_and_the_probes_follow_the_broker(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setenv("VOLMON_HTTP_TOKEN", "t0ken")
    mqtt = {"host": HOST, "port": mosquitto.port}
    publish = {"directory": str(tmp_path)}
    with Running(
        "run", "--config", write_settings(tmp_path, mqtt=mqtt, publish=publish)
    ) as service:
        service.until(lambda: status(service, "/readyz") == 200)
        for path in ("/", "/metrics"):
            assert [status(service, path, t) for t in (None, "other", "t0ken")] == [401, 401, 200]
        mosquitto.stop()
        service.until(lambda: status(service, "/readyz") == 503)
        assert status(service, "/healthz") == 200
        mosquitto.start()
        service.until(lambda: status(service, "/readyz") == 200)
        assert "t0ken" not in service.stop()
