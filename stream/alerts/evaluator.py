"""Alert rules with hysteresis: each fires once, and resolves after staying below a lower level."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from volmon.engine.numerics.rng import derive_key
from volmon.stream.alerts.rules import KINDS, Finding, Rule
from volmon.stream.estimation.result import IntervalResult
from volmon.stream.messages import Alert
from volmon.stream.settings.sections import AlertRule, Settings, matches
from volmon.stream.settings.suggest import nearest
from volmon.stream.timing.schedule import horizon_names
from volmon.stream.timing.units import duration_ns, duration_text

_LARGEST_RETURN = 10.0


class Episode(NamedTuple):
    """A rule that is firing, and for how many intervals in a row it has been calm."""

    alert: Alert
    calm: int


def compile_rules(settings: Settings) -> tuple[Rule, ...]:
    """Raises ValueError for a rule that could never work."""
    rules = tuple(_compile(rule, settings) for rule in settings.alerts)
    seen: set[tuple[str, str]] = set()
    for rule in rules:
        for pattern in set(rule.symbols):
            if (rule.name, pattern) in seen:
                raise ValueError(
                    f"two alert rules for {pattern!r} are named {rule.name}: give each a `name`."
                )
            seen.add((rule.name, pattern))
    return rules


def _compile(rule: AlertRule, settings: Settings) -> Rule:
    if rule.kind not in KINDS:
        raise ValueError(f"unknown alert kind {rule.kind!r}. {nearest(rule.kind, KINDS)}")
    kind = KINDS[rule.kind]
    name = rule.name or rule.kind
    confidence = _confidence_of(rule, name, settings)
    threshold = rule.threshold or (kind.threshold(confidence) if kind.threshold else None)
    if threshold is None:
        raise ValueError(f"alert rule {name} needs a `threshold`, such as 0.05 for 5%.")
    clear = rule.clear or kind.clear_share * threshold
    if clear > threshold:
        raise ValueError(f"alert rule {name}: `clear` must not be above `threshold`.")
    if rule.position is not None and not (
        kind.takes_position and 0 < abs(rule.position) < math.inf
    ):
        raise ValueError(f"alert rule {name}: only VaR rules take a `position`, and not of 0.")
    in_money = rule.kind == "var_limit" and not rule.position and threshold > _LARGEST_RETURN
    if in_money:
        _require_portfolios_of_positions(rule, name, settings)
    return Rule(
        kind=rule.kind,
        name=name,
        symbols=rule.symbols,
        severity=rule.severity,
        threshold=threshold,
        clear=clear,
        clear_after=rule.clear_after or max(kind.calm_ns // duration_ns(settings.interval), 2),
        confidence=confidence,
        level=settings.risk.confidences.index(confidence),
        horizon=_horizon_of(rule, name, settings),
        position=rule.position,
        in_money=in_money,
    )


def _confidence_of(rule: AlertRule, name: str, settings: Settings) -> float:
    confidences = settings.risk.confidences
    confidence = rule.confidence or (0.99 if 0.99 in confidences else max(confidences))
    if confidence not in confidences:
        raise ValueError(f"alert rule {name}: add {confidence} to risk.confidences.")
    return confidence


def _horizon_of(rule: AlertRule, name: str, settings: Settings) -> str:
    horizons = horizon_names(duration_ns(settings.interval), settings.risk.horizons)
    horizon = duration_text(duration_ns(rule.horizon)) if rule.horizon else horizons[0]
    usable = horizons if rule.kind == "var_limit" else horizons[:1]
    if horizon not in usable:
        raise ValueError(f"alert rule {name}: `horizon` must be {' or '.join(usable)}.")
    return horizon


def _require_portfolios_of_positions(rule: AlertRule, name: str, settings: Settings) -> None:
    books = {key for key, book in settings.portfolios.items() if book.positions is not None}
    if not books.issuperset(rule.symbols):
        raise ValueError(
            f"alert rule {name}: a `threshold` in money needs a `position`, or `symbols` that name"
            " portfolios of positions."
        )


def _with_exposure(rule: Rule, reading: IntervalResult) -> Rule:
    """A portfolio of positions shows its losses in money."""
    exposure = reading.book and reading.book.exposure
    if exposure is None or rule.position or not (rule.in_money or rule.kind == "var_breach"):
        return rule
    return rule._replace(position=exposure, in_money=True)


class Alerts:
    """One symbol's rules. Of several with one name, the last that matches the symbol applies."""

    def __init__(self, symbol: str, rules: tuple[Rule, ...]) -> None:
        self._symbol = symbol
        self.episodes: dict[str, Episode] = {}
        self.follow(rules)

    def follow(self, rules: tuple[Rule, ...]) -> None:
        """An episode goes on under a changed rule of the same name."""
        self._rules = {rule.name: rule for rule in rules if matches(self._symbol, rule.symbols)}

    def check(self, reading: IntervalResult) -> list[Alert]:
        alerts = []
        if self.episodes:
            removed = self.episodes.keys() - self._rules.keys()
            alerts = self.withdraw(removed, reading.volatility.end, "is no longer under this rule")
        for rule in self._rules.values():
            rule = _with_exposure(rule, reading)
            finding = KINDS[rule.kind].measure(reading, rule)
            if finding and (alert := self._advance(rule, finding, reading.volatility.end)):
                alerts.append(alert)
        return alerts

    def withdraw(self, names: Iterable[str], at: datetime, why: str) -> list[Alert]:
        """Resolve episodes that nothing will measure again, so that nobody waits on them."""
        summary = f"{self._symbol} {why}."
        return [
            replace(
                self.episodes.pop(name).alert, state="resolved", at=at, value=None, summary=summary
            )
            for name in sorted(names)
        ]

    def _advance(self, rule: Rule, finding: Finding, at: datetime) -> Alert | None:
        episode = self.episodes.get(rule.name)
        if episode is None:
            if finding.score < rule.threshold:
                return None
            alert = self._alert(rule, finding, at)
            self.episodes[rule.name] = Episode(alert, 0)
            return alert
        calm = episode.calm + 1 if finding.score < rule.clear else 0
        if calm < rule.clear_after:
            self.episodes[rule.name] = Episode(episode.alert, calm)
            return None
        del self.episodes[rule.name]
        fired = episode.alert
        alert = self._alert(rule, finding, at)
        return replace(alert, id=fired.id, severity=fired.severity, state="resolved")

    def _alert(self, rule: Rule, finding: Finding, at: datetime) -> Alert:
        return Alert(
            id=f"{derive_key(self._symbol, rule.name, at.isoformat()):016x}",
            symbol=self._symbol,
            rule=rule.name,
            kind=rule.kind,
            state="firing",
            severity=rule.severity,
            at=at,
            value=finding.value,
            threshold=finding.threshold,
            summary=f"{self._symbol} {finding.describe()}.",
        )
