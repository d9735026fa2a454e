"""A partition's own symbols that also arrive on other partitions, and how far those are read.

That happens when partitions are added, when ticks have no key, and when producers hash keys
differently. The owner reads those partitions too, and they leave its symbols alone. So no state
ever moves, and every tick is counted once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from aiokafka import ConsumerRecord

from volmon.consumers.batch import TickBatch, concatenate


class Borrowed(NamedTuple):
    """Symbols whose ticks on another partition have been read up to the same offset."""

    partition: int
    offset: int
    symbols: frozenset[str]


class Borrowing:
    def __init__(self, groups: Iterable[Borrowed]) -> None:
        self.groups = list(groups)

    @property
    def offsets(self) -> dict[int, int]:
        """Where each partition must be read from."""
        return {each.partition: each.offset for each in sorted(self.groups, reverse=True)}

    def add(self, starts: Mapping[tuple[int, str], int]) -> list[tuple[int, str]]:
        """Take the offset of each partition and symbol. Returns those that are new."""
        known = {(each.partition, name) for each in self.groups for name in each.symbols}
        new = sorted(starts.keys() - known)
        self._regroup([Borrowed(p, starts[p, name], frozenset([name])) for p, name in new])
        return new

    def move_to(self, offsets: Mapping[int, int], backwards: bool = False) -> None:
        """These partitions are read up to these offsets, or must be read again from them."""
        if self.groups:
            self.groups = [
                each._replace(offset=offsets[each.partition])
                if each.partition in offsets
                and (backwards or each.offset < offsets[each.partition])
                else each
                for each in self.groups
            ]
            self._regroup([])

    def forget(
        self, symbols: set[str], partitions: Callable[[int], bool] = lambda _: False
    ) -> None:
        """Stop reading these symbols, and the partitions for which this is true."""
        kept = (each for each in self.groups if not partitions(each.partition))
        self.groups = [each._replace(symbols=each.symbols - symbols) for each in kept]
        self._regroup([])

    def merge(
        self,
        own: TickBatch,
        others: Mapping[int, Sequence[ConsumerRecord]],
        decode: Callable[[list[bytes]], TickBatch],
    ) -> TickBatch:
        """Add our symbols' ticks from other partitions' records, in the order of their stamps.

        What can't be decoded there is refused by that partition's own shard.
        """
        batches = [own]
        for cohort in self.groups:
            records = others.get(cohort.partition, ())
            if payloads := [each.value or b"" for each in records if each.offset >= cohort.offset]:
                batches.append(only(decode(payloads), cohort.symbols.__contains__))
        if not any(batches[1:]):
            return own
        merged = concatenate(batches)
        # The other symbols keep their order of arrival.
        shared = {name for cohort in self.groups for name in cohort.symbols}
        is_shared = np.array([name in shared for name in merged.symbols])[merged.codes]
        ordered = merged.take(np.argsort(np.where(is_shared, merged.ts_ns, 0), kind="stable"))
        return replace(ordered, source=own.source, refusals=own.refusals)

    def _regroup(self, more: list[Borrowed]) -> None:
        groups: defaultdict[tuple[int, int], list[frozenset[str]]] = defaultdict(list)
        for partition, offset, symbols in (*self.groups, *more):
            if symbols:
                groups[partition, offset].append(symbols)
        self.groups = [
            Borrowed(*place, sets[0] if len(sets) == 1 else frozenset().union(*sets))
            for place, sets in groups.items()
        ]


def only(batch: TickBatch, wanted: Callable[[str], bool]) -> TickBatch:
    """The ticks of the wanted symbols, with all the refusals."""
    kept = np.array([wanted(name) for name in batch.symbols], bool)
    if kept.all():
        return batch
    return replace(batch.take(kept[batch.codes]).without_unused_symbols(), refusals=batch.refusals)
