"""The kinds of alert: what each one measures in a closed interval, and how it says so."""

import math
from collections.abc import Callable
from typing import NamedTuple

from volmon.stream.messages import Severity
from volmon.stream.reading import Reading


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


class Finding(NamedTuple):
    """`score` is held against the rule; `value` and `threshold` are what the alert shows."""

    score: float
    value: float
    threshold: float
    describe: Callable[[], str]


class Kind(NamedTuple):
    measure: Callable[[Reading, Rule], Finding | None]
    threshold: float | None  # the default; None if the user must give one
    clear_share: float  # of the threshold, below which the alert resolves by default


def _var_breach(reading: Reading, rule: Rule) -> Finding | None:
    if not (reading.seasoned and reading.shocks):
        return None
    shock = min(reading.shocks, key=lambda shock: shock.log_return / shock.var[rule.level])
    loss, var = -shock.log_return, float(shock.var[rule.level])

    def describe() -> str:
        move = f"{'lost' if loss > 0 else 'gained'} {abs(math.expm1(-loss)):.2%}"
        when = "since the last close" if shock.overnight else "in one interval"
        limit = f"{_percent(rule.confidence)} VaR of {-math.expm1(-var):.2%}"
        return f"{move} {when}, against a {limit}"

    return Finding(loss / var, loss, var * rule.threshold, describe)


def _var_limit(reading: Reading, rule: Rule) -> Finding | None:
    if not reading.seasoned:
        return None
    risk = next(risk for risk in reading.risks if risk.horizon == rule.horizon)
    var = risk.levels[rule.level].var

    def describe() -> str:
        name = f"{rule.horizon} {_percent(rule.confidence)} VaR"
        return f"has a {name} of {var:.2%}, against a limit of {rule.threshold:.2%}"

    return Finding(var, var, rule.threshold, describe)


def _volatility_level(reading: Reading, rule: Rule) -> Finding | None:
    level = reading.volatility.volatility
    if level is None or not reading.seasoned:
        return None

    def describe() -> str:
        return f"has a volatility of {level:.1%} a year, against a limit of {rule.threshold:.1%}"

    return Finding(level, level, rule.threshold, describe)


def _volatility_spike(reading: Reading, rule: Rule) -> Finding | None:
    surge = reading.surge
    if surge is None or not reading.seasoned:
        return None

    def describe() -> str:
        return (
            f"is {surge:.1f} times as volatile as usual for the time of day,"
            f" against a limit of {rule.threshold:g}"
        )

    return Finding(surge, surge, rule.threshold, describe)


def _jump(reading: Reading, rule: Rule) -> Finding:
    score = reading.jump_z()

    def describe() -> str:
        if score < rule.threshold:
            return "has stopped jumping"
        return f"jumped: the test's score is {score:.1f}, against a limit of {rule.threshold:g}"

    return Finding(score, score, rule.threshold, describe)


def _feed_stale(reading: Reading, rule: Rule) -> Finding:
    def describe() -> str:
        if not reading.quiet:
            return "has fresh prices again"
        return f"has had no new price for {reading.quiet} intervals"

    return Finding(reading.quiet, reading.quiet, rule.threshold, describe)


def _percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"


KINDS = {
    "var_breach": Kind(_var_breach, 1.0, 1.0),
    "var_limit": Kind(_var_limit, None, 0.9),
    "volatility_level": Kind(_volatility_level, None, 0.9),
    "volatility_spike": Kind(_volatility_spike, 2.5, 0.75),
    "jump": Kind(_jump, 6.0, 1.0),
    "feed_stale": Kind(_feed_stale, 3.0, 0.1),
}
