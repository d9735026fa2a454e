"""Alert rules with hysteresis: each fires once, and resolves after staying below a lower level."""

from typing import Literal, NamedTuple

from volmon.engine.rng import derive_key
from volmon.stream.messages import Alert
from volmon.stream.reading import Reading
from volmon.stream.rules import KINDS, Finding, Rule
from volmon.stream.schedule import horizon_names
from volmon.stream.settings import AlertRule, Settings, matches
from volmon.stream.spelling import nearest
from volmon.stream.times import duration_ns, duration_text


class Episode(NamedTuple):
    """A rule that is firing, and for how many intervals in a row it has been calm."""

    id: str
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
    kind, name = KINDS[rule.kind], rule.name or rule.kind
    threshold = rule.threshold or kind.threshold
    if threshold is None:
        raise ValueError(f"alert rule {name} needs a `threshold`, such as 0.05 for 5%.")
    clear = rule.clear or kind.clear_share * threshold
    if clear > threshold:
        raise ValueError(f"alert rule {name}: `clear` must not be above `threshold`.")
    confidences = settings.risk.confidences
    confidence = rule.confidence or (0.99 if 0.99 in confidences else max(confidences))
    if confidence not in confidences:
        raise ValueError(f"alert rule {name}: add {confidence} to risk.confidences.")
    horizons = horizon_names(duration_ns(settings.interval))
    horizon = duration_text(duration_ns(rule.horizon)) if rule.horizon else horizons[0]
    usable = horizons if rule.kind == "var_limit" else horizons[:1]
    if horizon not in usable:
        raise ValueError(f"alert rule {name}: `horizon` must be {' or '.join(usable)}.")
    return Rule(
        rule.kind,
        name,
        rule.symbols,
        rule.severity,
        threshold,
        clear,
        rule.clear_after,
        confidence,
        confidences.index(confidence),
        horizon,
    )


class Alerts:
    """One symbol's rules. Of several with one name, the last that matches the symbol applies."""

    def __init__(self, symbol: str, rules: tuple[Rule, ...]) -> None:
        self._symbol = symbol
        self._rules = {rule.name: rule for rule in rules if matches(symbol, rule.symbols)}
        self.episodes: dict[str, Episode] = {}

    def check(self, reading: Reading) -> list[Alert]:
        alerts = []
        for rule in self._rules.values():
            finding = KINDS[rule.kind].measure(reading, rule)
            if finding and (alert := self._advance(rule, finding, reading)):
                alerts.append(alert)
        return alerts

    def _advance(self, rule: Rule, finding: Finding, reading: Reading) -> Alert | None:
        episode = self.episodes.get(rule.name)
        if episode is None:
            if finding.score < rule.threshold:
                return None
            key = derive_key(self._symbol, rule.name, reading.volatility.end.isoformat())
            self.episodes[rule.name] = episode = Episode(f"{key:016x}", 0)
            return self._alert(rule, episode, "firing", finding, reading)
        calm = episode.calm + 1 if finding.score < rule.clear else 0
        if calm < rule.clear_after:
            self.episodes[rule.name] = Episode(episode.id, calm)
            return None
        del self.episodes[rule.name]
        return self._alert(rule, episode, "resolved", finding, reading)

    def _alert(
        self,
        rule: Rule,
        episode: Episode,
        state: Literal["firing", "resolved"],
        finding: Finding,
        reading: Reading,
    ) -> Alert:
        return Alert(
            id=episode.id,
            symbol=self._symbol,
            rule=rule.name,
            kind=rule.kind,
            state=state,
            severity=rule.severity,
            at=reading.volatility.end,
            value=finding.value,
            threshold=finding.threshold,
            summary=f"{self._symbol} {finding.describe()}.",
        )
