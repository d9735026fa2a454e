"""Python's keywords as settings, and the commands' advice in Python's words."""

import os
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import msgspec

from volmon.consumers.decoding.mapping import FileMapping
from volmon.stream.settings.load import check_keywords
from volmon.stream.settings.sections import SettingsError

Keywords = dict[str, Any]

_SWITCHES = re.compile(r"--(wide|sort)\b")
_FIELD = re.compile(r"--field (\w+)=([^\s,]*[^\s,.]|)")
_WHERE = re.compile(r"--where ([^=,]+)=([^\s,]*[^\s,.])")
_SCALE = re.compile(r"--price-scale (1(?:e-\d)?)")
_COLUMNS = re.compile(r"--columns (\w+(?:,\w+)+)")
_WITH_VALUE = re.compile(
    r"--(calendar|timezone|bar-stamps|repeated-hour|day|interval|encoding|time-unit)"
    r" ([A-Z][-A-Z]+|fx|gbk|cp1251|m?s|excel|start|end|first|second|\d+[smhd])\b"
)
_FLAG = re.compile(r"(?<![\w'\"-])--([a-z][-a-z]+)")


def to_flags(keywords: Mapping[str, object]) -> Keywords:
    """The settings of [files] may be given by themselves, as the commands' flags are."""
    flags = {key: _plain(key, value) for key, value in keywords.items()}
    files = {key: flags.pop(key) for key in FileMapping.__struct_fields__ if key in flags}
    if files := {key: value for key, value in files.items() if value is not None}:
        flags["files"] = (flags.get("files") or {}) | files
    check_keywords(flags)
    return flags


def in_python(advice: str) -> str:
    """`--field ts=NAME` becomes `fields={"ts": "NAME"}`, and so on."""
    advice = _SWITCHES.sub(r"\1=True", advice)
    advice = _FIELD.sub(r'fields={"\1": "\2"}', advice)
    advice = _WHERE.sub(r'where={"\1": "\2"}', advice)
    advice = _SCALE.sub(r"price_scale=\1", advice)
    advice = _COLUMNS.sub(lambda found: f"columns={found[1].split(',')}", advice)
    advice = _WITH_VALUE.sub(lambda found: f'{_keyword(found[1])}"{found[2]}"', advice)
    return _FLAG.sub(lambda found: _keyword(found[1]), advice)


def _keyword(flag: str) -> str:
    return f"{flag.replace('-', '_')}="


def _plain(key: str, value: object) -> Any:
    """As TOML would give it."""
    if hasattr(value, "items"):  # A Series of weights is as good as a dict.
        return {str(name): _plain(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    if isinstance(value, timedelta):
        return _as_duration(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    try:
        return msgspec.to_builtins(value.tolist() if hasattr(value, "tolist") else value)
    except TypeError:
        raise SettingsError(
            f"setting {key}: give text, a number, a list or a dict, not {type(value).__name__}."
        ) from None


def _as_duration(length: timedelta) -> str:
    seconds = length.total_seconds()
    for unit, size in ("d", 86_400), ("h", 3600), ("m", 60):
        if seconds and not seconds % size:
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"
