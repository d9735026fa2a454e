"""The table of latest numbers as text, for a terminal."""

from volmon.stream.status.latest import LatestValues, Row

HEADINGS = ("symbol", "UTC", "status", "price", "volatility", "band", "VaR", "ES", "alerts")


def percent(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:.{digits}%}"


def printable(text: str) -> str:
    """Control characters in a symbol or payload must not act on a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def cells(row: Row) -> tuple[str, ...]:
    latest = row.latest
    return (
        printable(latest.symbol),
        f"{latest.end:%m-%d %H:%M}",
        latest.status,
        "-" if latest.price is None else f"{latest.price:.6g}",
        percent(latest.volatility),
        f"{percent(latest.volatility_low, 0)}-{percent(latest.volatility_high, 0)}",
        percent(row.var, 2),
        percent(row.es, 2),
        printable(" ".join(row.firing)),
    )


def caption(latest: LatestValues) -> str:
    levels = next((risk.levels for risk in latest.risk.values()), ())
    at = f", at {100 * max(level.confidence for level in levels):g}%" if levels else ""
    return f"Volatility is annualized. VaR and ES are for the next interval{at}."
