"""`volmon schema`."""

import json
from typing import Annotated

from typer import Argument, BadParameter


def schema(
    stream: Annotated[str | None, Argument(help="A stream; without one, all of them.")] = None,
) -> None:
    """Print a stream's JSON Schema, or the AsyncAPI document of all the streams."""
    from volmon.stream.messages import STREAMS
    from volmon.stream.schemas import asyncapi, json_schema
    from volmon.stream.settings.suggest import nearest

    if stream is not None and stream not in STREAMS:
        raise BadParameter(f"there is no stream {stream!r}. {nearest(stream, STREAMS)}")
    print(json.dumps(asyncapi() if stream is None else json_schema(stream), indent=1))
