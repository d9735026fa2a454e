"""Recognising bars: by the names of their columns, or because low and high bracket the rest."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from volmon.consumers.decoding.columns import CLOSE_WORDS, plain
from volmon.consumers.files.first_rows import FirstRows, Numbers

_WORDS = {
    "close": f"close closing cls {CLOSE_WORDS}",
    "adjusted": "adjclose adjustedclose adjusted",
    "high": "high highest hgh max maximum hoch haut plushaut maximo maxima massimo najwyzszy"
    " макс максимум 最高 最高价 最高價 高値 고가",
    "low": "low lowest lw min minimum tief bas plusbas minimo minima najnizszy"
    " мин минимум 最低 最低价 最低價 安値 저가",
}
_FIELDS = {plain(word): field for field, words in _WORDS.items() for word in words.split()}
_LETTERS = {"c": "close", "h": "high", "l": "low"}
_ENGLISH = r"adj(?:usted)?[\W_]?close|adjusted|clos(?:e|ing)|high(?:est)?|low(?:est)?"
_FORMS = (
    re.compile(rf"(?i)(?P<owner>.*?)[\W_]*(?P<field>{_ENGLISH}|(?<![^\W_])[chl])([\W_]*price)?\W*"),
    re.compile(rf"(?i)\W*(?P<field>{_ENGLISH})([\W_]*price)?(?:[^\w^]|_)*(?P<owner>.*?)"),
)
_AROUND_OWNER = " ._-'\"(),"
_MOST_CANDIDATES = 24
_FEWEST_ROWS = 4
_NEARLY_ALL = 0.97
# A bar's range is two or three times the move of its close. A day's running range, or the gap
# between two instruments, is far more.
_WIDEST_RANGE_IN_STEPS = 8
_CLEARLY_LESS = 0.75


class NamedBar(NamedTuple):
    high: str
    low: str
    close: str
    adjusted: str | None


class Bracket(NamedTuple):
    high: str
    low: str
    inner: list[str]  # the columns that lie between them


def named_bars(names: Sequence[str]) -> dict[str, NamedBar]:
    """Each set of high, low and close, by what else its names say, as `AAPL` in `AAPL.Close`."""
    readings = []
    for form in _FORMS:
        owned: dict[str, dict[str, str]] = defaultdict(dict)
        for name in names:
            if field := _FIELDS.get(re.sub("(price|pric|px)$", "", plain(name))):
                owned[""].setdefault(field, name)
            elif len(name) < 200 and (found := form.fullmatch(name)):
                word = plain(found["field"])
                owner = found["owner"].strip(_AROUND_OWNER)
                owned[owner].setdefault(_FIELDS.get(word) or _LETTERS[word], name)
        readings.append(
            {
                owner: NamedBar(each["high"], each["low"], each["close"], each.get("adjusted"))
                for owner, each in owned.items()
                if each.keys() >= {"high", "low", "close"}
            }
        )
    return max(readings, key=len)


def named_closes(names: Sequence[str]) -> dict[str, str]:
    """The symbol of each column such as `Close_AAPL`, where there are no highs and lows."""
    readings = []
    for form in _FORMS:
        matches = [found for name in names if len(name) < 200 and (found := form.fullmatch(name))]
        closes = [found for found in matches if plain(found["field"]) == "close"]
        owners = {found[0]: found["owner"].strip(_AROUND_OWNER) for found in closes}
        readings.append({name: owner for name, owner in owners.items() if owner.isupper()})
    return max(readings, key=len)


def named_range(names: Sequence[str]) -> tuple[str, str] | None:
    """The columns called high and low."""
    fields = {_FIELDS.get(plain(name).removesuffix("price")): name for name in names}
    return (fields["high"], fields["low"]) if fields.keys() >= {"high", "low"} else None


def lies_within(sample: FirstRows, name: str, high: str, low: str) -> bool:
    values = sample.prices(name)
    return _is_above(sample.prices(high), values) and _is_above(values, sample.prices(low))


def closes_a_bar(sample: FirstRows, name: str, high: str, low: str) -> bool:
    """Whether a column lies in a range that is as narrow as a bar's."""
    steps = sample.steps(sample.prices(name))
    if len(steps) < _FEWEST_ROWS - 1 or not lies_within(sample, name, high, low):
        return False
    return (
        0 < _mean(sample.prices(high) - sample.prices(low)) <= _WIDEST_RANGE_IN_STEPS * _mean(steps)
    )


def find_bracket(sample: FirstRows, names: Sequence[str]) -> Bracket | None:
    """The high and low that have the most columns between them, if those are two or more."""
    priced = [name for name in names[:_MOST_CANDIDATES] if np.isfinite(sample.prices(name)).any()]
    above = {pair for pair in permutations(priced, 2) if _is_above(*map(sample.prices, pair))}
    brackets = []
    for high, low in sorted(above):
        inner = [name for name in priced if (high, name) in above and (name, low) in above]
        if len(inner) >= 2 and closes_a_bar(sample, inner[0], high, low):
            brackets.append(Bracket(high, low, inner))
    return max(brackets, key=lambda bracket: len(bracket.inner), default=None)


def may_be_a_curve(sample: FirstRows, bracket: Bracket) -> bool:
    """Contracts keep their order or drift apart, while a bar's open and close often swap."""
    gaps = sample.prices(bracket.high) - sample.prices(bracket.low)
    spread = _mean(gaps - np.nanmedian(gaps))
    swaps = (
        _mean(sample.steps(np.sign(sample.prices(one) - sample.prices(other)))) / 2
        for one, other in combinations(bracket.inner, 2)
    )
    return spread > 1e-9 * _mean(gaps) and (spread > _mean(sample.steps(gaps)) or max(swaps) < 0.25)


def close_by_continuity(sample: FirstRows, bracket: Bracket, runs_backwards: bool) -> str | None:
    """A bar opens where the one before it closed. None if no column stands out so."""
    order = np.argsort(sample.groups, kind="stable")
    order = order[::-1] if runs_backwards else order
    same_symbol = np.diff(sample.groups[order]) == 0
    gaps: dict[str, float] = {}
    for close, opening in permutations(bracket.inner, 2):
        jumps = sample.prices(opening)[order][1:] - sample.prices(close)[order][:-1]
        if not np.array_equal(sample.prices(close), sample.prices(opening), equal_nan=True):
            gaps[close] = min(gaps.get(close, np.inf), _mean(jumps[same_symbol]))
    if not gaps:
        return bracket.inner[-1]  # They are all equal.
    best = min(gaps, key=gaps.__getitem__)
    closes = sample.prices(best)
    rivals = [gaps[name] for name in gaps if _mean(sample.prices(name) - closes) > 0]
    return best if gaps[best] < _CLEARLY_LESS * min(rivals) else None


def close_by_place(names: Sequence[str], bracket: Bracket) -> str | None:
    """The last of four columns in a row that could be open, high, low and close."""
    place = names.index(bracket.high)
    run = list(names[max(place - 1, 0) : place + 3])
    is_usual = len(run) == 4 and run[2] == bracket.low and {run[0], run[3]} <= set(bracket.inner)
    return run[3] if is_usual else None


def _is_above(upper: Numbers, lower: Numbers) -> bool:
    known = np.isfinite(upper) & np.isfinite(lower)
    return bool(known.any() and (upper[known] >= lower[known]).mean() >= _NEARLY_ALL)


def _mean(changes: Numbers) -> float:
    """The mean size of those that are known."""
    known = changes[np.isfinite(changes)]
    return float(np.abs(known).mean()) if len(known) else np.inf
