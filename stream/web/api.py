"""The JSON behind the page."""

from typing import Any

from volmon.stream.status.latest import LatestValues
from volmon.stream.status.prometheus import Metrics


def watchlist(board: LatestValues) -> list[dict[str, Any]]:
    """`var` and `es` are for the next interval, at the highest confidence."""
    fields = ("symbol", "end", "status", "price", "log_return", "volatility")
    return [
        {name: getattr(row.latest, name) for name in fields}
        | {"confidence": row.confidence, "var": row.var, "es": row.es, "firing": row.firing}
        for row in board.snapshot().rows()
    ]


def symbol(board: LatestValues, name: str) -> dict[str, Any] | None:
    latest = board.volatility.get(name)
    if latest is None:
        return None
    return {
        "latest": latest,
        "risk": [risk for (owner, _), risk in board.risk.copy().items() if owner == name],
        "fit": board.fits.get(name),
        "covariance": board.books.get(name),
        "history": board.history.of(name) if board.history else None,
    }


def alerts(board: LatestValues) -> dict[str, Any]:
    recent = list(board.history.alerts.copy()) if board.history else []
    return {"firing": board.snapshot().firing(), "recent": recent[::-1]}


def health(board: LatestValues, metrics: Metrics, problem: str | None) -> dict[str, Any]:
    totals = board.totals
    source = metrics.source
    return {
        "problem": problem,
        "symbols": len(board.volatility) - len(board.books),
        "ticks": totals.ticks,
        "rejected": dict(totals.rejected),
        "lag": source.lag if source else None,
        "refits_accepted": board.refits[True],
        "refits_refused": board.refits[False],
        "undelivered": sum(courier.backlog for courier in metrics.couriers),
    }
