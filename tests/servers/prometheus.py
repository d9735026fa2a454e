"""Prometheus, scraping one target."""

import json
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tests.servers.process import HOST, Server, free_ports, program


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


def prometheus_server(directory, target):
    (port,) = free_ports(1)
    job = {"job_name": "volmon", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    config = directory / "prometheus.yml"
    config.write_text(json.dumps({"scrape_configs": [job]}))
    command = [
        program("prometheus", "prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={directory / 'data'}",
        f"--web.listen-address={HOST}:{port}",
    ]
    return Server(command, port, directory)


def query(server, expression, label):
    """The expression's current values by one label; empty while the server is starting."""
    try:
        text = get(f"http://{server.address}/api/v1/query?{urlencode({'query': expression})}")
    except HTTPError as error:
        if error.code != 503:
            raise
        return {}
    return {r["metric"][label]: float(r["value"][1]) for r in json.loads(text)["data"]["result"]}
