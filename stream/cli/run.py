"""`volmon run`, and `volmon watch`, which is the same service on an exchange's public feed."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Argument

from volmon.stream.cli.options import Config, Interval, Port

SWITCH_INTERVAL_S = 0.0005


def run(config: Config = None, port: Port = None) -> None:
    """Run the live service on ticks from Kafka, MQTT or an exchange."""
    _serve(config, {"http.port": port})


def watch(
    exchange: Annotated[str, Argument(help="binance, binance-futures, coinbase or kraken.")],
    symbols: Annotated[list[str], Argument(help="As the exchange spells them, such as BTC-USD.")],
    interval: Interval = None,
    config: Config = None,
    port: Port = None,
) -> None:
    """Watch a real market's public trades. No account or broker is needed."""
    source = {"source": "exchange", "exchange.name": exchange, "exchange.symbols": symbols}
    _serve(config, {**source, "interval": interval, "http.port": port})


def _serve(config: Path | None, flags: dict[str, object]) -> None:
    from volmon.stream.cli.signals import Stop

    stop = Stop()
    started = time.monotonic()

    from volmon.stream.cli import terminal
    from volmon.stream.core.validation import load_settings
    from volmon.stream.estimation.refit_pool import open_refits
    from volmon.stream.live.runtime import Runtime
    from volmon.stream.live.service import serve
    from volmon.stream.replaying.first_run import watching_compilation
    from volmon.stream.replaying.progress import progress_bar
    from volmon.stream.status.history import History
    from volmon.stream.status.latest import LatestValues

    terminal.start_logging()
    # Each step of a delivery waits this long for the GIL while a shard computes.
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    settings = load_settings(config, flags)
    bar = progress_bar("Priming") if settings.history else contextlib.nullcontext()
    with (
        watching_compilation(settings),
        open_refits(settings, live=True) as refits,
        bar as on_history,
    ):
        runtime = Runtime(settings, refits, LatestValues(history=History()))
        stop.run(lambda stopping: serve(runtime, stopping, config, on_history))
    terminal.summarize(runtime.latest, list(runtime.warnings), time.monotonic() - started)
