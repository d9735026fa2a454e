"""Which column is what, by its name."""

import re
from collections.abc import Sequence

from volmon.consumers.errors import InputError

# Lower case, without spaces and punctuation. Of several names for one role, the earliest wins.
_NAMES = {
    "ts": "ts timestamp datetime dt tsevent tradetime timestamputc datetimeutc timeutc utctime "
    "gmttime localtime epoch unixtime",
    "date": "date tradedate",
    "time": "time timem",
    "symbol": "symbol ticker sym symroot instrument pair ric security tradingsymbol stock asset "
    "contract product productid instrumentid isin permno",
    "price": "price tradeprice last lastprice ltp px adjclose close closeprice mid",
    "bid": "bid bidprice bidpx bestbid",
    "ask": "ask askprice askpx bestask ofr offer",
    "size": "size qty quantity volume vol amount",
    "id": "tradeid id",
    "condition": "condition salecondition cond trscond",
    "correction": "corr trcorr correction",
}
_RANKS = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}


def find_roles(names: Sequence[str]) -> dict[str, int]:
    """The position of each role's column, for the roles that have one."""
    found: dict[tuple[str, int], list[int]] = {}
    for position, name in enumerate(names):
        if key := _RANKS.get(re.sub(r"[\W_]", "", name.lower())):
            found.setdefault(key, []).append(position)
    best = {role: found[role, rank] for role, rank in sorted(found, reverse=True)}
    for role, positions in best.items():
        if len(positions) > 1:
            twins = " and ".join(repr(names[position]) for position in positions[:2])
            raise InputError(f"columns {twins} could each be the {role}. Rename or remove one")
    return {role: positions[0] for role, positions in best.items()}


def missing_role(roles: dict[str, int]) -> str | None:
    """What the columns lack for a tick, and how to name it."""
    if not roles.keys() & {"ts", "date", "time"}:
        return "time column (ts, timestamp, datetime, or date and time)"
    if "price" not in roles and not roles.keys() >= {"bid", "ask"}:
        return "price column (price, last, close, or bid and ask)"
    return None


def require_roles(names: Sequence[str]) -> dict[str, int]:
    roles = find_roles(names)
    if missing := missing_role(roles):
        shown = ", ".join(repr(name[:30]) for name in names[:12])
        raise InputError(f"there is no {missing} among {shown}. Add a header or rename the column")
    return roles
