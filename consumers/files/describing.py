"""How files were read, in a line or two."""

from collections.abc import Sequence

from volmon.consumers.decoding.columns import TIME_ROLES, listed
from volmon.consumers.files.ticks import SniffedFile

_MOST_KINDS = 5


def describe(files: Sequence[SniffedFile]) -> list[str]:
    """A line for each way in which some files are read."""
    kinds: dict[str, list[SniffedFile]] = {}
    for file in files:
        kinds.setdefault(_columns(file), []).append(file)
    lines = []
    for how, alike in kinds.items():
        labels = name_some([file.table.member.label for file in alike])
        lines.append(f"Reading {labels}: {how}{_names(alike)}.")
    more = f"Others are read in {len(lines) - _MOST_KINDS} more ways: volmon inspect shows each."
    return lines[:_MOST_KINDS] + [more] * (len(lines) > _MOST_KINDS)


def name_some(labels: Sequence[str]) -> str:
    return labels[0] + f" and {len(labels) - 1:,} more" * (len(labels) > 1)


def _columns(file: SniffedFile) -> str:
    roles = {role: name for role, name in file.layout.roles.items() if name in file.table.sample}
    times = " and ".join(repr(roles[role] or "the index") for role in TIME_ROLES if role in roles)
    if file.layout.wide:
        prices = "a column of prices for each symbol"
    elif "price" in roles:
        prices = f"{'closes' if file.layout.bars else 'prices'} from {roles['price']!r}"
    else:
        prices = (
            f"midpoints of {' and '.join(dict.fromkeys(repr(roles[s]) for s in ('bid', 'ask')))}"
        )
    scale = file.table.mapping.price_scale or 1
    prices += f" times {scale:g}" * (scale != 1)
    filters = file.table.mapping.filters().items()
    only = "".join(
        f", only where {name!r} is {' or '.join(map(repr, kept))}" for name, kept in filters
    )
    symbols = f", symbols from {roles['symbol']!r}" if "symbol" in roles else ""
    return f"times from {times}, {prices}{only}{symbols}"


def _names(files: Sequence[SniffedFile]) -> str:
    layout = files[0].layout
    if "symbol" in layout.roles:
        return ""
    names = [name for file in files for name in file.layout.wide.values() or [file.layout.symbol]]
    distinct = list(dict.fromkeys(names))
    return f", for {listed(distinct[:5])}{' and more' * (len(distinct) > 5)}"
