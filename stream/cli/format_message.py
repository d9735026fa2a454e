"""Each kind of message as one line for people."""

from datetime import datetime
from functools import singledispatch

from volmon.stream.cli.format_table import percent, printable
from volmon.stream.messages import Alert, Covariance, Daily, Fit, Message, Reject, Risk, Volatility


def describe(message: Message) -> str:
    return printable(_line(message))


def _head(at: datetime, symbol: str) -> str:
    return f"{at:%Y-%m-%d %H:%M:%SZ} {symbol:<8}"


@singledispatch
def _line(message: Message) -> str:
    return repr(message)


@_line.register
def _volatility(m: Volatility) -> str:
    price = "-" if m.price is None else f"{m.price:.6g}"
    return (
        f"{_head(m.end, m.symbol)} volatility {percent(m.volatility):>6}"
        f" ({percent(m.volatility_low)} to {percent(m.volatility_high)})"
        f"  price {price}  return {percent(m.log_return, 3)}  ticks {m.ticks}  {m.status}"
    )


@_line.register
def _risk(m: Risk) -> str:
    levels = (f"{100 * x.confidence:g}%: VaR {x.var:.3%} ES {x.es:.3%}" for x in m.levels)
    return f"{_head(m.start, m.symbol)} {m.horizon:>3}  {'  '.join(levels)}  {m.status}"


@_line.register
def _covariance(m: Covariance) -> str:
    largest = sorted(m.holdings, key=lambda held: -abs(held.contribution or 0))[:5]
    shares = "  ".join(f"{held.symbol} {percent(held.contribution, 0)}" for held in largest)
    return f"{_head(m.end, m.symbol)} volatility {percent(m.volatility):>6}  {shares}  {m.status}"


@_line.register
def _alert(m: Alert) -> str:
    return f"{_head(m.at, m.symbol)} {m.state} {m.rule} ({m.severity}): {m.summary}"


@_line.register
def _fit(m: Fit) -> str:
    verdict = "accepted" if m.accepted else f"not accepted ({m.diagnostics.problem})"
    means = (f"{name}={estimate.mean:.4g}" for name, estimate in m.parameters.items())
    return f"{_head(m.at, m.symbol)} {m.model} {verdict}  {' '.join(means)}"


@_line.register
def _daily(m: Daily) -> str:
    variances = {"rv": m.rv, "kernel": m.kernel, "dpm": m.dpm, "har": m.har, "harq": m.harq}
    sds = (f"{name} {percent(value and value**0.5, 2)}" for name, value in variances.items())
    return f"{_head(m.end, m.symbol)} return {percent(m.log_return, 2)}  daily sd: {'  '.join(sds)}"


@_line.register
def _reject(m: Reject) -> str:
    return f"{m.symbol or '-':<8} {m.reason} from {m.source}: {m.payload}"
