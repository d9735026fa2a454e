"""Prometheus, scraping one target, and Alertmanager."""

import json
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tests.servers.process import HOST, Server, free_ports, program


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


def prometheus_server(directory, target, rules=None, alertmanager=None):
    (port,) = free_ports(1)
    job = {"job_name": "volmon", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    config = directory / "prometheus.yml"
    settings = {"scrape_configs": [job], "global": {"evaluation_interval": "1s"}}
    if rules:
        managers = [{"static_configs": [{"targets": [alertmanager]}]}]
        settings |= {"rule_files": [str(rules)], "alerting": {"alertmanagers": managers}}
    config.write_text(json.dumps(settings))
    command = [
        program("prometheus", "prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={directory / 'data'}",
        f"--web.listen-address={HOST}:{port}",
    ]
    return Server(command, port, directory)


def alertmanager_server(directory, webhook):
    (port,) = free_ports(1)
    route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    receivers = [{"name": "hook", "webhook_configs": [{"url": webhook}]}]
    (config := directory / "config.yml").write_text(
        json.dumps({"route": route, "receivers": receivers})
    )
    command = [
        program("prometheus-alertmanager", "prometheus-alertmanager"),
        f"--config.file={config}",
    ]
    command += [f"--storage.path={directory}", f"--web.listen-address={HOST}:{port}"]
    return Server([*command, "--cluster.listen-address="], port, directory)


def query(server, expression, label):
    return {labels[label]: value for labels, value in samples(server, expression)}


def samples(server, expression):
    """The expression's current labels and values; none while the server is starting."""
    try:
        text = get(f"http://{server.address}/api/v1/query?{urlencode({'query': expression})}")
    except HTTPError as error:
        if error.code != 503:
            raise
        return []
    return [(r["metric"], float(r["value"][1])) for r in json.loads(text)["data"]["result"]]
