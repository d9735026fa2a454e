"""The kinds of alert: what each one measures in a closed interval, and how it says so."""

import math
from collections.abc import Callable
from typing import NamedTuple

from volmon.stream.estimation.breaches import SPAN
from volmon.stream.estimation.result import IntervalResult
from volmon.stream.messages import Severity
from volmon.stream.timing.units import HOUR_NS


class Rule(NamedTuple):
    """An alert rule with its defaults filled in."""

    kind: str
    name: str
    symbols: tuple[str, ...]
    severity: Severity
    threshold: float
    clear: float
    clear_after: int
    confidence: float
    level: int  # the place of `confidence` in the risk settings
    horizon: str
    position: float | None  # in money, and negative when short
    in_money: bool = False  # of a portfolio, whose exposure stands in for the position

    @property
    def side(self) -> float:
        return math.copysign(1.0, self.position or 1.0)

    def amount(self, log_loss: float) -> float:
        """A log-return loss of the position, in money if there is one."""
        if self.position is None or self.in_money:
            return log_loss * (1.0 if self.position is None else self.position)
        return -self.position * math.expm1(-self.side * log_loss)

    def show(self, amount: float) -> str:
        return f"{amount:.2%}" if self.position is None else f"{amount:,.0f}"

    @property
    def var_name(self) -> str:
        return f"{100 * self.confidence:g}% VaR"

    @property
    def holding(self) -> str:
        side = "long" if self.side > 0 else "short"
        return (
            f" on a {side} position of {abs(self.position):,.0f}"
            if self.position and not self.in_money
            else ""
        )


class Finding(NamedTuple):
    """`score` is held against the rule; `value` and `threshold` are what the alert shows."""

    score: float
    value: float
    threshold: float
    describe: Callable[[], str]


class Kind(NamedTuple):
    measure: Callable[[IntervalResult, Rule], Finding | None]
    threshold: Callable[[float], float] | None  # the default, by confidence
    clear_share: float  # of the threshold, below which the alert resolves by default
    takes_position: bool = False
    calm_ns: int = 0  # the trading time for which it stays below that, if over two intervals


def _var_breach(reading: IntervalResult, rule: Rule) -> Finding | None:
    if not (reading.seasoned and reading.judged_returns):
        return None
    place = int(rule.side < 0), rule.level
    shock = min(reading.judged_returns, key=lambda s: rule.side * s.log_return / s.var[place])
    loss = -rule.side * shock.log_return
    var = float(shock.var[place])
    value = rule.amount(loss)
    limit = rule.amount(var * rule.threshold)

    def describe() -> str:
        name = f"its {rule.var_name} of {rule.show(rule.amount(var))}"
        if loss < var * rule.threshold:
            return f"is back within {name}"
        when = "since the last close" if shock.overnight else "in one interval"
        return f"lost {rule.show(value)}{rule.holding} {when}, {loss / var:.1f} times {name}"

    return Finding(loss / var, value, limit, describe)


def _var_limit(reading: IntervalResult, rule: Rule) -> Finding | None:
    if not reading.seasoned:
        return None
    risk = next(risk for risk in reading.risks if risk.horizon == rule.horizon)
    var = rule.amount((risk.levels if rule.side > 0 else risk.short_levels)[rule.level].var)

    def describe() -> str:
        return (
            f"has a {rule.horizon} {rule.var_name} of {rule.show(var)}{rule.holding}"
            f"{_how_unusual(reading)}, against a limit of {rule.show(rule.threshold)}"
        )

    return Finding(var, var, rule.threshold, describe)


def _volatility_level(reading: IntervalResult, rule: Rule) -> Finding | None:
    level = reading.volatility.volatility
    if level is None or not reading.seasoned:
        return None

    def describe() -> str:
        return (
            f"has a volatility of {level:.1%} a year{_how_unusual(reading)},"
            f" against a limit of {rule.threshold:.1%}"
        )

    return Finding(level, level, rule.threshold, describe)


def _volatility_spike(reading: IntervalResult, rule: Rule) -> Finding | None:
    surge = reading.surge
    if surge is None or not reading.seasoned:
        return None

    def describe() -> str:
        return (
            f"has a volatility of {reading.volatility.volatility:.1%} a year, {surge:.1f} times its"
            f" usual for the time of day, against a limit of {rule.threshold:g} times"
        )

    return Finding(surge, surge, rule.threshold, describe)


def _jump(reading: IntervalResult, rule: Rule) -> Finding:
    score = reading.jump_z()

    def describe() -> str:
        if score < rule.threshold:
            return "has stopped jumping"
        return (
            f"jumped, by a test whose score is {score:.1f} standard deviations,"
            f" against a limit of {rule.threshold:g}"
        )

    return Finding(score, score, rule.threshold, describe)


def _overnight_gap(reading: IntervalResult, rule: Rule) -> Finding:
    """In a crisis VaR widens, and a gap that it covers can still be far from usual."""
    size = abs(reading.gap_z) * reading.seasoned
    gap = reading.volatility.overnight_return

    def describe() -> str:
        if size < rule.threshold:
            return "has traded on since its gap"
        return (
            f"opened {gap:+.2%} from its last close, {size:.1f} standard deviations of a usual gap,"
            f" against a limit of {rule.threshold:g}"
        )

    return Finding(size, size, rule.threshold, describe)


def _model_miscalibrated(reading: IntervalResult, rule: Rule) -> Finding:
    count = reading.recent_breaches(rule.level)

    def describe() -> str:
        return (
            f"breached its {rule.var_name} {count} times in the last {SPAN} intervals, where"
            f" {SPAN * (1 - rule.confidence):.1f} are expected,"
            f" against a limit of {rule.threshold:g}"
        )

    return Finding(count, count, rule.threshold, describe)


def _feed_stale(reading: IntervalResult, rule: Rule) -> Finding | None:
    if reading.pace and reading.pace.lull:
        return None

    def describe() -> str:
        if not reading.quiet:
            return "has fresh prices again"
        silence = f"has had no new price for {reading.quiet} intervals"
        return f"{silence}, against a limit of {rule.threshold:g}"

    return Finding(reading.quiet, reading.quiet, rule.threshold, describe)


def _unusual_activity(reading: IntervalResult, rule: Rule) -> Finding | None:
    if (pace := reading.pace) is None:
        return None

    def describe() -> str:
        return (
            f"had {reading.volatility.ticks:,} ticks where {pace.expected:,.0f} were expected,"
            f" {abs(pace.z):.1f} standard deviations away, against a limit of {rule.threshold:g}"
        )

    return Finding(abs(pace.z), abs(pace.z), rule.threshold, describe)


def _regime_change(reading: IntervalResult, rule: Rule) -> Finding | None:
    if not (regimes := reading.volatility.regimes):
        return None
    chance = regimes[-1].probability
    volatility = regimes[-1].volatility or 0.0

    def describe() -> str:
        if chance < rule.threshold:
            return "has left its most volatile regime"
        return (
            f"has entered its most volatile regime, of {volatility:.1%} a year, with a probability"
            f" of {chance:.1%}, against a limit of {rule.threshold:.1%}"
        )

    return Finding(chance, chance, rule.threshold, describe)


def _correlation_surge(reading: IntervalResult, rule: Rule) -> Finding | None:
    book = reading.book
    if book is None or math.isnan(rise := book.correlation - book.usual_correlation):
        return None

    def describe() -> str:
        return (
            f"has an average correlation of {book.correlation:.2f}"
            f" where {book.usual_correlation:.2f} is usual,"
            f" against a limit of {rule.threshold:g} more"
        )

    return Finding(rise, rise, rule.threshold, describe)


def _how_unusual(reading: IntervalResult) -> str:
    surge = reading.surge
    return "" if surge is None else f", at {surge:.1f} times its usual volatility"


def _red_zone(confidence: float) -> float:
    """The Basel traffic light's red zone: 10 breaches in 250 at 99%."""
    below = 0.0
    count = -1
    while below < 0.9999:
        count += 1
        below += math.comb(SPAN, count) * (1 - confidence) ** count * confidence ** (SPAN - count)
    return count


KINDS = {
    "var_breach": Kind(_var_breach, lambda _: 1.0, 1.0, takes_position=True),
    "var_limit": Kind(_var_limit, None, 0.9, takes_position=True),
    "volatility_level": Kind(_volatility_level, None, 0.9),
    "volatility_spike": Kind(_volatility_spike, lambda _: 2.5, 0.75),
    "jump": Kind(_jump, lambda _: 6.0, 1.0),
    "overnight_gap": Kind(_overnight_gap, lambda _: 5.0, 1.0),
    "model_miscalibrated": Kind(_model_miscalibrated, _red_zone, 0.7),
    "correlation_surge": Kind(_correlation_surge, lambda _: 0.25, 0.5),
    "regime_change": Kind(_regime_change, lambda _: 0.99, 0.2, calm_ns=24 * HOUR_NS),
    "unusual_activity": Kind(_unusual_activity, lambda _: 5.0, 0.6),
    "feed_stale": Kind(_feed_stale, lambda _: 3.0, 0.1),
}
