"""`volmon feed`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from volmon.stream.cli.file_flags import Flags, with_file_flags
from volmon.stream.cli.options import Config, Kafka

_FAST_BATCH = 500


@with_file_flags
def feed(
    flags: Flags,
    files: Annotated[list[Path] | None, Argument(metavar="FILE...", help="Files of ticks.")] = None,
    simulate: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=10_000, help="In place of files, N simulated symbols, live."
        ),
    ] = None,
    kafka: Kafka = None,
    mqtt: Annotated[str | None, Option(metavar="HOST[:PORT]", help="An MQTT broker.")] = None,
    topic: Annotated[
        str | None, Option(metavar="NAME", help="The topic, if not the settings' ticks_topic.")
    ] = None,
    speed: Annotated[
        float, Option(metavar="X", help="Times real time; 0 is as fast as possible.")
    ] = 0,
    batch: Annotated[
        int | None,
        Option(metavar="N", min=1, max=5000, help="Ticks a message: 500 at speed 0, else 1."),
    ] = None,
    config: Config = None,
) -> None:
    """Publish the ticks of files to Kafka or MQTT."""
    if not speed >= 0:
        raise BadParameter("must be 0 or more.", param_hint="--speed")
    if bool(files) == bool(simulate):
        raise BadParameter("give files, or --simulate.")
    flags |= _broker_flags(kafka, mqtt)
    from volmon.stream.cli.signals import Stop

    stop = Stop()
    started = time.monotonic()

    from volmon.consumers.brokers.backoff import unless_stopped
    from volmon.stream.cli import terminal
    from volmon.stream.cli.feed_ticks import Feeder, live_market
    from volmon.stream.core.validation import load_settings
    from volmon.stream.live.wiring import source_kind
    from volmon.stream.replaying.files import open_files
    from volmon.stream.replaying.progress import progress_bar

    terminal.start_logging()
    kind = source_kind(load_settings(config, flags))
    settings = load_settings(config, {**flags, f"{kind}.ticks_topic": topic})
    opened = open_files(files, settings) if files else None
    told = opened.notes() if opened else []
    terminal.say(*(opened.description() if opened else ()))
    feeder = Feeder(settings, speed, batch or (1 if speed else _FAST_BATCH))
    with progress_bar("Feeding") as on_progress:
        batches = (
            opened.batches(on_progress) if opened else live_market(simulate or 1, settings.seed)
        )
        stop.run(lambda stopping: unless_stopped(feeder.send(batches), stopping))
    terminal.say(
        *(note for note in (opened.notes() if opened else ()) if note not in told),
        *(f"Warning: {warning}" for warning in (opened.warnings() if opened else ())),
        f"In {time.monotonic() - started:.1f} s: sent {feeder.ticks:,} ticks"
        f" in {feeder.messages:,} messages{', and stopped early' if stop.requested else ''}.",
    )
    if unread := terminal.by_reason(feeder.refused):
        terminal.say(f"Unreadable, so not sent: {unread}.")
    stop.exit_if_cut_short()


def _broker_flags(kafka: str | None, mqtt: str | None) -> dict[str, object]:
    if kafka and mqtt:
        raise BadParameter("give --kafka or --mqtt, not both.")
    if kafka:
        return {"source": "kafka", "kafka.bootstrap_servers": kafka}
    if not mqtt:
        return {}
    host, colon, port = mqtt.rpartition(":")
    if not colon or mqtt.endswith("]"):
        return {"source": "mqtt", "mqtt.host": mqtt.strip("[]")}
    return {"source": "mqtt", "mqtt.host": host.strip("[]"), "mqtt.port": port}
