"""Reading settings: a TOML file, then `VOLMON_*` variables, then flags."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from msgspec import inspect

from volmon.consumers.brokers.exchanges import EXCHANGES
from volmon.stream.settings.secrets import SECRETS
from volmon.stream.settings.sections import RegimeSettings, Settings, SettingsError
from volmon.stream.settings.suggest import nearest
from volmon.stream.timing.units import DAY_NS, SECOND_NS, duration_ns

_PREFIX = "VOLMON_"
_TEST_PREFIX = "VOLMON_TEST_"

Table = dict[str, Any]


def load_settings(
    path: Path | None = None,
    flags: Mapping[str, object] | None = None,
    defaults: Mapping[str, object] | None = None,
) -> Settings:
    """Flags have dotted keys, such as "http.port"; one whose value is None was not given."""
    table = {**(defaults or {}), **(_read_toml(path) if path else {})}
    _check_keys(table, inspect.type_info(Settings), f"{path}: ")
    for key, value in [*_environment(), *(flags or {}).items()]:
        if value is not None:
            _assign(table, key, value)
    try:
        settings = msgspec.convert(table, Settings, strict=False)
    except msgspec.ValidationError as error:
        raise SettingsError(_explain(str(error))) from None
    _check_values(settings)
    return settings


def _read_toml(path: Path) -> Table:
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise SettingsError(f"can't read the settings file {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}.") from None


def _members(kind: inspect.Type) -> tuple[inspect.Type, ...]:
    return kind.types if isinstance(kind, inspect.UnionType) else (kind,)


def _leaves(kind: inspect.Type, prefix: str = "") -> Iterator[tuple[str, inspect.Type]]:
    """Every dotted key below a section, with its type."""
    sections = [member for member in _members(kind) if isinstance(member, inspect.StructType)]
    if not sections:
        yield prefix.rstrip("."), kind
        return
    for field in sections[0].fields:
        yield from _leaves(field.type, f"{prefix}{field.name}.")


def _check_keys(value: object, kind: inspect.Type, where: str, prefix: str = "") -> None:
    for member in _members(kind):
        if isinstance(member, inspect.VarTupleType) and isinstance(value, list):
            for item in value:
                _check_keys(item, member.item_type, where, prefix)
        elif isinstance(member, inspect.DictType) and isinstance(value, dict):
            for key, item in value.items():
                if isinstance(item, dict) and isinstance(member.value_type, inspect.FloatType):
                    raise SettingsError(
                        f'{where}{prefix}{key}: put a symbol with a dot in "quotes".'
                    )
                _check_keys(item, member.value_type, where, f"{prefix}{key}.")
        elif isinstance(member, inspect.StructType) and isinstance(value, dict):
            fields = {field.name: field.type for field in member.fields}
            for key, item in value.items():
                if key not in fields:
                    advice = _advise(key, prefix, fields)
                    raise SettingsError(f"{where}unknown setting {prefix}{key}. {advice}")
                _check_keys(item, fields[key], where, f"{prefix}{key}.")


def _advise(key: str, prefix: str, siblings: Iterable[str]) -> str:
    """A right name in the wrong table is as common as a misspelling."""
    for dotted, _ in _leaves(inspect.type_info(Settings)):
        if dotted.rpartition(".")[2] == key:
            return f"Did you mean {dotted}{'' if '.' in dotted else ', above the first table'}?"
    return re.sub("^Did you mean ", rf"\g<0>{prefix}", nearest(key, siblings))


def _environment() -> Iterator[tuple[str, object]]:
    """`VOLMON_HTTP_PORT` sets http.port. A list is written in TOML, or with commas."""
    leaves = {
        _PREFIX + key.upper().replace(".", "_"): (key, kind)
        for key, kind in _leaves(inspect.type_info(Settings))
    }
    for name, text in os.environ.items():
        if not name.startswith(_PREFIX) or name.startswith(_TEST_PREFIX) or name in SECRETS:
            continue
        spelt = name.replace("__", "_")
        if spelt not in leaves:
            # Kubernetes injects variables such as VOLMON_SERVICE_HOST, so only near misses stop us.
            if near := difflib.get_close_matches(spelt, leaves, n=1, cutoff=0.9):
                raise SettingsError(f"unknown variable {name}. Did you mean {near[0]}?")
            continue
        key, kind = leaves[spelt]
        is_list = any(isinstance(member, inspect.VarTupleType) for member in _members(kind))
        yield key, _parse_list(name, text) if is_list else text


def _parse_list(name: str, text: str) -> object:
    if not text.lstrip().startswith("["):
        return [item.strip() for item in text.split(",") if item.strip()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{name} is not a TOML array: {error}.") from None


def _assign(table: Table, dotted: str, value: object) -> None:
    *sections, key = dotted.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise SettingsError(f"setting {section} must be a table, written [{section}].")
    table[key] = value


def _explain(error: str) -> str:
    problem, _, key = error.partition(" - at `$.")
    kind = dict(_leaves(inspect.type_info(Settings))).get(key.rstrip("`"), inspect.AnyType())
    for member in _members(kind):
        if isinstance(member, inspect.LiteralType):
            problem += f". Choose from {', '.join(map(repr, member.values))}"
    if "matching regex" in problem and "ms|s" in problem:
        problem = 'expected a duration such as "30s", "5m", "1h" or "1d"'
    return f"setting {key.rstrip('`')}: {problem[0].lower()}{problem[1:].replace('`', '')}."


def _check_values(settings: Settings) -> None:
    """The rules that span several settings, or need more than a type."""
    from volmon.stream.alerts.evaluator import compile_rules
    from volmon.stream.estimation.measures import PUBLISHABLE, VARIANCE_MEASURES
    from volmon.stream.intake.grid import cell_length_ns
    from volmon.stream.timing.calendars import open_calendar

    interval = duration_ns(settings.interval)
    if interval < SECOND_NS or interval % SECOND_NS or DAY_NS % interval:
        raise SettingsError(
            f"setting interval: {settings.interval} must be whole seconds and divide a day."
        )
    if duration_ns(settings.lateness) >= interval:
        raise SettingsError(f"setting lateness: must be shorter than {settings.interval}.")
    if settings.measures.grid_step:
        step = duration_ns(settings.measures.grid_step)
        cell = cell_length_ns(interval)
        if step < cell or step % cell or interval % step:
            raise SettingsError(
                f"setting measures.grid_step: must divide {settings.interval}"
                f" and be a multiple of {cell // SECOND_NS}s."
            )
    _check_models(settings)
    for key, names, choices in (
        ("model.measures", settings.model.measures, VARIANCE_MEASURES),
        ("model.regressors", settings.model.regressors, VARIANCE_MEASURES),
        ("measures.publish", settings.measures.publish, PUBLISHABLE),
    ):
        if unknown := [name for name in names if name not in choices]:
            advice = nearest(unknown[0], choices)
            raise SettingsError(f"setting {key}: unknown measure {unknown[0]!r}. {advice}")
    if settings.refit.delay >= min(settings.refit.every, settings.refit.window // 2):
        raise SettingsError("setting refit.delay: must be below refit.every and half the window.")
    if settings.exchange and settings.exchange.name not in EXCHANGES:
        advice = nearest(settings.exchange.name, EXCHANGES)
        raise SettingsError(f"unknown exchange {settings.exchange.name!r}. {advice}")
    if settings.source == "exchange" and not settings.exchange:
        raise SettingsError("setting source: add an [exchange] table with a name and symbols.")
    if settings.messages and settings.messages.preset not in (None, *EXCHANGES):
        advice = nearest(str(settings.messages.preset), EXCHANGES)
        raise SettingsError(f"setting messages.preset: it must name an exchange. {advice}")
    if settings.messages and settings.messages.time_unit == "excel":
        raise SettingsError("setting messages.time_unit: excel is for files. Give s, ms, us or ns.")
    if settings.messages and settings.exchange and settings.source in (None, "exchange"):
        raise SettingsError("setting messages: it is for Kafka and MQTT. Remove it or [exchange].")
    if len(set(settings.adjustments)) < len(settings.adjustments):
        raise SettingsError("setting adjustments: one is declared twice. Remove the repeat.")
    _check_zone(settings.timezone)
    _check_portfolios(settings)
    try:
        open_calendar(settings.calendar)
        compile_rules(settings)
    except ValueError as error:
        raise SettingsError(str(error)) from None


def _check_models(settings: Settings) -> None:
    from volmon.engine.sv.model import MODELS
    from volmon.stream.estimation.models import LIVE_REGIME_MODELS

    model = settings.model
    regimes = settings.regimes or RegimeSettings()
    for key, name, choices in (
        ("model.name", model.name, [*MODELS, *LIVE_REGIME_MODELS]),
        ("regimes.model", regimes.model, [*LIVE_REGIME_MODELS]),
    ):
        if name not in choices:
            raise SettingsError(f"setting {key}: unknown model {name!r}. {nearest(name, choices)}")
    extras = settings.outside or model.regressors or model.measures[1:] or model.scales > 1
    if model.name not in MODELS and extras:
        raise SettingsError(
            f"setting model.name: {model.name} takes one measure, and no scales, regressors or"
            " outside series. Run it beside an sv model, under [regimes]."
        )


def _check_portfolios(settings: Settings) -> None:
    from volmon.consumers.batch import is_symbol

    unmonitored = settings.portfolios.keys() | {use.series for use in settings.outside}
    for name, portfolio in settings.portfolios.items():
        where = f"setting portfolios.{name}"
        if (portfolio.weights is None) == (portfolio.positions is None):
            raise SettingsError(f"{where}: give either weights or positions.")
        if portfolio.weights and not 0 < sum(map(abs, portfolio.weights.values())) <= 20:
            raise SettingsError(
                f"{where}: weights are shares, such as 0.6. Money goes in positions."
            )
        if not all(map(is_symbol, [name, *portfolio.amounts])):
            raise SettingsError(f"{where}: its name and holdings must be printable symbols.")
        if wrong := unmonitored & portfolio.amounts.keys():
            raise SettingsError(f"{where}: {min(wrong)} is a portfolio or an outside series.")


def _check_zone(name: str | None) -> None:
    try:
        ZoneInfo(name or "UTC")
    except (KeyError, ValueError, OSError):
        raise SettingsError(
            f"unknown time zone {name!r}: use an IANA name such as America/New_York."
        ) from None
