"""JSON Schemas and an AsyncAPI document, generated from the message types."""

from importlib.metadata import version
from typing import Any

import msgspec

from volmon.stream.messages import STREAMS


def json_schema(stream: str) -> dict[str, Any]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | msgspec.json.schema(STREAMS[stream])


def asyncapi() -> dict[str, Any]:
    references, schemas = msgspec.json.schema_components(
        STREAMS.values(), ref_template="#/components/schemas/{name}"
    )
    key = {"kafka": {"key": {"type": "string", "description": "The symbol."}}}
    channels = {
        stream: {
            "address": f"volmon.{stream}",
            "description": (kind.__doc__ or "").strip(),
            "messages": {stream: {"payload": reference, "bindings": key}},
        }
        for (stream, kind), reference in zip(STREAMS.items(), references, strict=True)
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "volmon",
            "version": version("volmon"),
            "description": "Read these topics with isolation.level=read_committed.",
        },
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": {
            stream: {"action": "send", "channel": {"$ref": f"#/channels/{stream}"}}
            for stream in STREAMS
        },
        "components": {"schemas": schemas},
    }
