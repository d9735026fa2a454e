"""`volmon tail`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from volmon.stream.cli.options import Config, Kafka


def tail(
    stream: Annotated[
        str,
        Argument(
            metavar="STREAM", help="volatility, risk, covariance, alerts, fits, daily or rejects."
        ),
    ],
    config: Config = None,
    kafka: Kafka = None,
    directory: Annotated[
        Path | None, Option("--dir", metavar="DIR", help="Follow DIR/<stream>.jsonl, not Kafka.")
    ] = None,
    symbol: Annotated[str | None, Option(metavar="NAME", help="Only this symbol.")] = None,
    from_start: Annotated[
        bool, Option("--from-start", help="Begin at the first message, not the latest few.")
    ] = False,
    count: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop after this many messages.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print messages as published.")] = False,
) -> None:
    """Follow a published stream, one line a message."""
    from volmon.stream.cli.signals import Stop

    stop = Stop()

    from volmon.consumers.brokers.backoff import unless_stopped
    from volmon.stream.cli import terminal
    from volmon.stream.cli.tail_reader import View, follow_file, follow_topic, print_lines
    from volmon.stream.core.validation import load_settings
    from volmon.stream.live.wiring import kafka_settings, publishes_to_kafka
    from volmon.stream.messages import STREAMS
    from volmon.stream.settings.suggest import nearest

    terminal.start_logging()
    settings = load_settings(config, {"kafka.bootstrap_servers": kafka})
    stream = stream.removeprefix(f"{kafka_settings(settings).topic_prefix}.")
    if stream not in STREAMS:
        raise BadParameter(f"unknown stream {stream!r}. {nearest(stream, STREAMS)}")
    if not (directory or kafka or publishes_to_kafka(settings)):
        if settings.publish.directory is None:
            raise BadParameter("these settings publish no stream: give --kafka or --dir.")
        directory = Path(settings.publish.directory)
    if directory:
        payloads = follow_file(directory / f"{stream}.jsonl", from_start)
    else:
        payloads = follow_topic(kafka_settings(settings), stream, from_start)
    view = View(STREAMS[stream], symbol, count, as_json)
    stop.run(lambda stopping: unless_stopped(print_lines(payloads, view), stopping))
