"""`volmon run`."""

import contextlib
import time

from volmon.stream.cli.options import Config, Port


def run(config: Config = None, port: Port = None) -> None:
    """Run the live service on ticks from Kafka or MQTT."""
    from volmon.stream.cli.signals import Stop

    stop, started = Stop(), time.monotonic()

    from volmon.stream.board import Board
    from volmon.stream.cli import terminal
    from volmon.stream.config import load_settings
    from volmon.stream.refits import open_refits
    from volmon.stream.runtime import Runtime
    from volmon.stream.service import serve

    terminal.start_logging()
    settings = load_settings(config, {"http.port": port})
    bar = terminal.progress_bar("Priming") if settings.history else contextlib.nullcontext()
    with open_refits(settings) as refits, bar as on_history:
        runtime = Runtime(settings, refits, Board())
        stop.run(lambda stopping: serve(runtime, stopping, on_history))
    terminal.summarize(runtime.board, list(runtime.warnings), time.monotonic() - started)
