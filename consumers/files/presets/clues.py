"""What a file shows of its origin, and what a preset then says about it."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.conditions import read_condition
from volmon.consumers.decoding.mapping import FileMapping

NEW_YORK = "America/New_York"
BAR = ("open", "high", "low", "close")
NUMBER = r"-?\d+([.,]\d+)?([eE][-+]?\d+)?"


class Clues(NamedTuple):
    name: str  # the file's
    names: list[str]  # its columns'; empty if it has no header
    rows: list[list[str]]
    json: str = ""  # how a JSON file starts
    above: list[str] = []  # noqa: RUF012  # the cells of the line above the header
    is_sparse: bool = False  # later rows may have more columns
    metadata: Mapping[str, str] = {}  # a Parquet file's

    def has(self, *names: str) -> bool:
        return set(names) <= {plain(name) for name in self.names}

    def may_have(self, name: str) -> bool:
        """A JSON record leaves out a key that it has no value for."""
        return self.has(name) or self.is_sparse

    @property
    def is_ninjatraders(self) -> bool:
        return bool(re.search(r"\.(Last|Bid|Ask)\.txt", self.name))

    def starts(self, *patterns: str) -> bool:
        """Whether it has no header, and most rows are cells that match these patterns."""
        fits = [
            len(row) == len(patterns) and all(map(re.fullmatch, patterns, row)) for row in self.rows
        ]
        return not self.names and sum(fits) > len(fits) / 2

    def column(self, name: str) -> list[str]:
        """The filled cells of the column with this plain name."""
        places = [place for place, each in enumerate(self.names) if plain(each) == name]
        return [row[i] for i in places for row in self.rows if len(row) > i and row[i]]

    def symbol(self, pattern: str) -> str | None:
        found = re.match(pattern, self.name, re.IGNORECASE)
        return found[1].upper() if found else None


class Preset(NamedTuple):
    name: str
    mapping: FileMapping
    zone: str | None = None
    extra_headers: int = 0
    carries_sides: bool = False  # an empty side of a quote has not changed
    read_condition: Callable[[str], int] = read_condition

    def for_scale_alone(self) -> "Preset | None":
        scale = self.mapping.price_scale
        return make_preset(self.name, price_scale=scale) if scale else None


def make_preset(name: str, zone: str | None = None, **mapping: Any) -> Preset:
    return Preset(name, FileMapping(preset=name, **mapping), zone)


def date_in(name: str) -> date | None:
    found = re.search(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", name)
    try:
        return date(*map(int, found.groups())) if found else None
    except ValueError:
        return None
