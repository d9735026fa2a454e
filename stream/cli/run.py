"""`volmon run`."""

import contextlib
import time

from volmon.stream.cli.options import Config, Port


def run(config: Config = None, port: Port = None) -> None:
    """Run the live service on ticks from Kafka or MQTT."""
    from volmon.stream.cli.signals import Stop

    stop, started = Stop(), time.monotonic()

    from volmon.stream.cli import terminal
    from volmon.stream.config import load_settings
    from volmon.stream.driver import Driver
    from volmon.stream.service import Service

    terminal.start_logging()
    settings = load_settings(config, {"http.port": port})
    bar = terminal.progress_bar("Priming") if settings.history else contextlib.nullcontext()
    with Driver(settings) as driver, bar as on_history:
        stop.run(lambda stopping: Service(settings, driver, stopping).run(on_history))
    terminal.summarize(driver.board, driver.monitor.warnings, time.monotonic() - started)
