"""One symbol's episodes: each fires once, and resolves when it is calm or when it gets much worse.

To escalate, an episode resolves and a new one fires in its place. So every id has one `firing` and
one `resolved`, and a rule has at most one episode at a time.
"""

import math
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from volmon.engine.numerics.rng import derive_key
from volmon.stream.alerts.kinds import KINDS, LIMIT_KINDS, find_silence
from volmon.stream.alerts.rules import Early, Finding, Rule, Scale
from volmon.stream.estimation.limits import Limit, Moves
from volmon.stream.estimation.result import IntervalResult
from volmon.stream.messages import SEVERITIES, Alert, LimitUse
from volmon.stream.settings.sections import matches

_MUCH_WORSE = 2.0
# A crash is told as it grows, so its last alert may be far short of its end. The close tells again
# from a smaller growth, if it finds this many times the threshold.
_CRASH = 10.0
_WORSE = 1.4


class Episode(NamedTuple):
    """A rule that is firing, and for how many intervals in a row it has been calm."""

    alert: Alert
    calm: int
    size: float  # what it has told: a log-return loss for `var_breach`, else the score


class Reach(NamedTuple):
    """How far the log price may go down and up before some rule has news."""

    fall: float
    rise: float


def _with_exposure(rule: Rule, reading: IntervalResult) -> Rule:
    """A portfolio of positions shows its losses in money."""
    exposure = reading.book and reading.book.exposure
    if exposure is None or rule.position or not (rule.in_money or rule.kind == "var_breach"):
        return rule
    return rule._replace(position=exposure, in_money=True)


@lru_cache(256)  # Most symbols have the same rules, and share these.
def _arranged(rules: tuple[Rule, ...]) -> tuple[dict[str, Rule], list[tuple[Rule, Early]]]:
    """The rules by name, and those that judge open intervals with how they do."""
    named = {rule.name: rule for rule in rules}
    early = [(rule, KINDS[rule.kind].early) for rule in named.values() if rule.is_early]
    return named, [(rule, how) for rule, how in early if how]


class Alerts:
    """One symbol's rules. Of several with one name, the last that matches the symbol applies."""

    def __init__(self, symbol: str, rules: tuple[Rule, ...]) -> None:
        self._symbol = symbol
        self.episodes: dict[str, Episode] = {}
        self.follow(rules)

    def follow(self, rules: tuple[Rule, ...]) -> None:
        """An episode goes on under a changed rule of the same name."""
        self._rules, self._early = _arranged(
            tuple(rule for rule in rules if matches(self._symbol, rule.symbols))
        )

    @property
    def rules(self) -> Iterable[Rule]:
        return self._rules.values()

    @property
    def judges_early(self) -> bool:
        return bool(self._early)

    def check(self, reading: IntervalResult) -> list[Alert]:
        """Judge a closed interval."""
        start = reading.volatility.start
        end = reading.volatility.end
        alerts = []
        if self.episodes:
            removed = self.episodes.keys() - self._rules.keys()
            alerts = self.withdraw(removed, end, "is no longer under this rule")
        for rule in self._rules.values():
            rule = _with_exposure(rule, reading)
            if not (finding := KINDS[rule.kind].measure(reading, rule)):
                continue
            growth = _WORSE if finding.score >= _CRASH * rule.threshold else _MUCH_WORSE
            if finding.score >= self._next_score(rule, finding.scale, start, growth):
                alerts += self._fire(rule, finding, end)
            elif rule.name in self.episodes:
                alerts += self._calm_down(rule, finding, start, end)
        return alerts

    def check_early(self, moves: Moves, start: datetime, at: datetime) -> list[Alert]:
        """Judge the moves so far of the interval that began at `start`. It can only fire."""
        alerts = []
        for rule, early in self._early:
            finding = early.measure(moves, rule)
            if finding and finding.score >= self._next_score(rule, finding.scale, start):
                alerts += self._fire(rule, finding, at)
        return alerts

    def check_silence(self, untraded: int, at: datetime) -> list[Alert]:
        """Judge a run of intervals without a trade, of which the last are still held open."""
        alerts = []
        for rule in self._rules.values():
            is_new = rule.kind == "feed_stale" and rule.name not in self.episodes
            if is_new and untraded >= rule.threshold:
                alerts += self._fire(rule, find_silence(untraded, rule), at)
        return alerts

    def reach(self, limit: Limit, start: datetime) -> Reach:
        """The returns within an open interval from which `check_early` has something to tell."""
        fall = math.inf
        rise = math.inf
        for rule, early in self._early:
            if early.returns_for:
                score = self._next_score(rule, early.scale(limit, rule), start)
                own_fall, own_rise = early.returns_for(score, limit, rule)
                fall = min(fall, own_fall)
                rise = min(rise, own_rise)
        return Reach(fall, rise)

    def limit_uses(self, reading: IntervalResult) -> tuple[LimitUse, ...]:
        """How near each limit is, in money if the portfolio or the rule has an amount."""
        exposure = reading.book and reading.book.exposure
        uses = []
        for rule in (each for each in self._rules.values() if each.kind in LIMIT_KINDS):
            rule = _with_exposure(rule, reading)
            money = exposure if exposure is not None and rule.position is None else 1.0
            if found := KINDS[rule.kind].measure(reading._replace(seasoned=True), rule):
                use = LimitUse(
                    rule=rule.name,
                    kind=rule.kind,
                    horizon=rule.horizon,
                    confidence=rule.confidence,
                    value=found.value * money,
                    limit=found.threshold * money,
                    use=found.value / found.threshold,
                )
                uses.append(use)
        return tuple(uses)

    def withdraw(self, names: Iterable[str], at: datetime, why: str) -> list[Alert]:
        """Resolve episodes that nothing will measure again, so that nobody waits on them."""
        return [self._end(name, at, why) for name in sorted(names)]

    def _next_score(
        self, rule: Rule, scale: Scale, start: datetime, growth: float = _MUCH_WORSE
    ) -> float:
        """The least score that fires, anew if the rule is firing already."""
        episode = self.episodes.get(rule.name)
        if episode is None:
            return rule.threshold
        kind = KINDS[rule.kind]
        told = SEVERITIES.index(episode.alert.severity)
        is_new_event = kind.each_interval and episode.alert.at <= start
        scores = [
            grade.score / scale.weight
            for grade in rule.grades
            if is_new_event or SEVERITIES.index(grade.severity) > told
        ]
        if kind.grows:
            scores.append(growth * episode.size / scale.unit)
        return max(min(scores, default=math.inf), rule.threshold)

    def _fire(self, rule: Rule, finding: Finding, at: datetime) -> list[Alert]:
        episode = self.episodes.get(rule.name)
        alert = self._alert(rule, finding, max(at, episode.alert.at) if episode else at)
        ended = []
        if episode:
            before = episode.alert
            alert = replace(
                alert,
                id=f"{derive_key(alert.id, before.id):016x}",
                severity=max(alert.severity, before.severity, key=SEVERITIES.index),
                replaces=before.id,
            )
            why = "is not over: a new alert takes the place of this one"
            ended = [replace(self._end(rule.name, alert.at, why), replaced_by=alert.id)]
        self.episodes[rule.name] = Episode(alert, 0, finding.score * finding.scale.unit)
        return [*ended, alert]

    def _calm_down(
        self, rule: Rule, finding: Finding, start: datetime, end: datetime
    ) -> list[Alert]:
        """The interval in which an episode fired is never a calm one."""
        episode = self.episodes[rule.name]
        fired = episode.alert
        calm = episode.calm + 1 if finding.score < rule.clear and fired.at <= start else 0
        if calm < rule.clear_after:
            self.episodes[rule.name] = episode._replace(calm=calm)
            return []
        del self.episodes[rule.name]
        alert = self._alert(rule, finding, end)
        same = {"id": fired.id, "severity": fired.severity, "replaces": fired.replaces}
        return [replace(alert, state="resolved", **same)]

    def _end(self, name: str, at: datetime, why: str) -> Alert:
        fired = self.episodes.pop(name).alert
        summary = f"{self._symbol} {why}."
        return replace(fired, state="resolved", at=max(at, fired.at), value=None, summary=summary)

    def _alert(self, rule: Rule, finding: Finding, at: datetime) -> Alert:
        return Alert(
            id=f"{derive_key(self._symbol, rule.name, at.isoformat()):016x}",
            symbol=self._symbol,
            rule=rule.name,
            kind=rule.kind,
            state="firing",
            severity=rule.severity_of(finding),
            at=at,
            value=finding.value,
            threshold=finding.threshold,
            summary=f"{self._symbol} {finding.describe()}.",
        )
