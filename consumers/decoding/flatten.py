"""A JSON value as flat records, whose keys are dotted paths such as `data.p` or `0`."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.json import JSON_ERRORS, mend_json

Record = dict[str, Any]
ANY_KEY = "*"

_DEEPEST = 8
_LONGEST_ARRAY = 32  # a longer one is an order book, and no part of a tick
# Numbers stay text, so that a stamp keeps every digit.
_JSON = msgspec.json.Decoder(float_hook=str)


def parse(text: bytes) -> Any:
    """The decoded value, or None if the text is not JSON."""
    try:
        return _JSON.decode(text)
    except JSON_ERRORS:
        try:
            return _JSON.decode(mend_json(text))
        except JSON_ERRORS:
            return None


def split_path(path: str) -> list[str]:
    return path.split(".") if path else []


def explode(value: Any, path: Sequence[str] | None) -> Iterator[Record]:
    """The elements of the array at `path`, each with the values around that array.

    Without a path, an object that has no price of its own stands for its first array of records.
    """
    if path is None and holds_records(value):
        for element in value:
            yield from explode(element, None)
        return
    if path is None:
        path = (None if _has_own_price(value) else _first_array(value, _DEEPEST)) or []
    around = flatten(value, skip_records=True) if path else {}
    for key, found in _descend(value, path, None):
        for element in found if holds_records(found) or found == [] else [found]:
            yield within(around, key, element)


def within(around: Record, key: str | None, element: Any) -> Record:
    """`key` is what * stood for in the path."""
    record = flatten(element)
    if key is not None:
        record[ANY_KEY] = key
    return around | record if around else record


def holds_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value[:1])


def flatten(value: Any, skip_records: bool = False, prefix: str = "") -> Record:
    record: Record = {}
    for key, item in _items(value):
        if not isinstance(item, dict | list):
            record[prefix + key] = item
        elif key == "conditions" and isinstance(item, list) and not holds_records(item):
            record[prefix + key] = ",".join(map(str, item))
        elif prefix.count(".") < _DEEPEST and not (skip_records and holds_records(item)):
            record |= flatten(item, skip_records, f"{prefix}{key}.")
    return record


def _items(value: Any) -> Any:
    if isinstance(value, list):
        return zip(map(str, range(_LONGEST_ARRAY)), value, strict=False)
    return value.items() if isinstance(value, dict) else ()


def _descend(value: Any, path: Sequence[str], key: str | None) -> Iterator[tuple[str | None, Any]]:
    if not path:
        yield key, value
        return
    for name, item in _items(value):
        if path[0] in (name, ANY_KEY) and isinstance(item, dict | list):
            yield from _descend(item, path[1:], name if path[0] == ANY_KEY else key)


def _has_own_price(value: Any) -> bool:
    return isinstance(value, dict) and (
        "price" in value or any(plain(key) in ("price", "bid", "last", "close") for key in value)
    )


def _first_array(value: Any, depth: int) -> list[str] | None:
    for key, item in value.items() if depth and isinstance(value, dict) else ():
        if holds_records(item):
            return [key]
        if below := _first_array(item, depth - 1):
            return [key, *below]
    return None
