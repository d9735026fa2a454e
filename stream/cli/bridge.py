"""`volmon bridge`."""

from volmon.stream.cli.options import Config, Port


def bridge(config: Config = None, port: Port = None) -> None:
    """Forward ticks from MQTT to Kafka, keyed by symbol, exactly once."""
    from volmon.stream.cli.signals import Stop

    stop = Stop()

    from volmon.stream.cli import terminal
    from volmon.stream.core.validation import load_settings
    from volmon.stream.live.service import serve_bridge

    terminal.start_logging()
    settings = load_settings(config, {"http.port": port})
    stop.run(lambda stopping: serve_bridge(settings, stopping))
