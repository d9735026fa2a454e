"""Which column is what, by its name."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from volmon.consumers.errors import InputError

TIME_ROLES = ("ts", "date", "time")
PRICE_ROLES = ("price", "bid", "ask")
_LONGEST_NAME = 256  # characters that are compared

# A bar's close, in languages other than English.
CLOSE_WORDS = (
    "schlusskurs schluss zuletzt cloture dernier cierre ultimo fechamento chiusura zamkniecie"
    " slotkoers kapanis закрытие 收盘 收盘价 收盤價 終値 종가"
)

# Lower case, without spaces and punctuation. Of several names for one role, the earliest wins.
_NAMES = {
    "ts": "ts timestamp datetime dt tsevent tradetime transacttime transactiontime timestamputc "
    "datetimeutc timeutc utctime gmttime localtime epoch unixtime unix",
    "date": "date tradedate observationdate datum fecha data дата 日期 交易日期 日付 날짜 일자",
    "time": "time timem uhrzeit zeit heure hora czas время 时间 時間 時刻",
    "symbol": "symbol ticker sym symroot instrument pair ric security tradingsymbol stock asset "
    "contract product productid instrumentid isin permno",
    "price": "price tradeprice last lastprice ltp px adjclose adjustedclose close closeprice "
    f"closelast pxlast prccd trdprc1 mid "
    f"kurs preis prix precio {CLOSE_WORDS} cena цена 最新价 成交价",
    "bid": "bid bidprice bidpx bestbid bestbidprice bidpx00 pxbid "
    "bids0price bid0 bid1 bidprice0 bidprice1 bid1price l1bidprice",
    "ask": "ask askprice askpx bestask bestaskprice askpx00 ofr offer pxask "
    "asks0price ask0 ask1 askprice0 askprice1 ask1price l1askprice",
    "size": "size qty quantity volume vol amount wolumen volumen объем 成交量 出来高 거래량",
    "id": "tradeid aggtradeid id",
    "venue": "venue exchange exchangeid exchangecode exch ex mic publisherid",
    "condition": "condition salecondition cond trscond",
    "correction": "corr trcorr correction",
}
# These name a bar's edge, and serve as the stamp where nothing else does.
BAR_EDGES = {
    **dict.fromkeys(("opentime", "starttime", "start", "windowstart", "periodstart"), "start"),
    **dict.fromkeys(("closetime", "endtime", "end", "periodend"), "end"),
}


@lru_cache(4096)
def plain(name: str) -> str:
    """A name without case, accents, punctuation, or the number and remark of `4. Close (USD)`."""
    bare = unicodedata.normalize("NFKD", name[:_LONGEST_NAME].lower())
    return re.sub(r"^\d\d?[a-z]?\. +|(?<=\w)\s*[(\[].*[)\]]\s*$|[\W_]", "", bare)


_RANKS = {
    plain(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}


def is_known(name: str) -> bool:
    return plain(name) in _RANKS or plain(name) in BAR_EDGES


def find_roles(names: Sequence[str], given: Mapping[str, str] | None = None) -> dict[str, str]:
    """The column of each role that has one. A `given` column displaces its role's rivals."""
    chosen = {role: find_column(names, name) for role, name in (given or {}).items() if name}
    taken = set(given or ())
    for rivals, others in ({"ts"}, {"date", "time"}), ({"price"}, {"bid", "ask"}):
        taken |= (others if rivals & chosen.keys() else set()) | (
            rivals if others & chosen.keys() else set()
        )
    found: dict[tuple[str, int], list[str]] = {}
    for name in names:
        key = _RANKS.get(plain(name))
        if key and key[0] not in taken and name not in chosen.values():
            found.setdefault(key, []).append(name)
    best = {role: found[role, rank] for role, rank in sorted(found, reverse=True)}
    for role, twins in best.items():
        if len(twins) > 1 and role != "venue":
            raise InputError(
                f"columns {twins[0]!r} and {twins[1]!r} could each be the {role}."
                f" Choose with --field {role}=NAME, or rename one"
            )
    roles = {role: twins[0] for role, twins in best.items()} | chosen
    if "id" not in roles and "venue" not in chosen:
        roles.pop("venue", None)  # It serves only to tell ids apart.
    edges = [name for edge in BAR_EDGES for name in names if plain(name) == edge]
    if edges and not roles.keys() & TIME_ROLES:
        roles["ts"] = edges[0]
    return roles


def find_column(names: Sequence[str], wanted: str) -> str:
    """The column of this name, or else the only one that differs in case and punctuation alone."""
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if plain(name) == plain(wanted) != ""]
    if len(found) != 1:
        raise InputError(f"there is no single column {wanted!r}: choose from {listed(names)}")
    return found[0]


def is_bar_close(price: str, names: Sequence[str]) -> bool:
    """Whether the column `price` is a close, beside a high and a low."""
    plains = {plain(name).removesuffix("price") for name in names}
    return "close" in plain(price) and plains >= {"high", "low"}


def has_price(roles: Mapping[str, str]) -> bool:
    return "price" in roles or roles.keys() >= {"bid", "ask"}


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if len(names) > 30 else "")
