"""How input that is not in volmon's own form is to be read. None leaves a choice to the reader."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, structs

Cell = str | int | bool
UNIT_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


class Fields(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The column, or dotted JSON path, of each part of a tick. "" says that there is none."""

    ts: str | None = None
    date: str | None = None
    time: str | None = None
    symbol: str | None = None
    price: str | None = None
    bid: str | None = None
    ask: str | None = None
    size: str | None = None
    id: str | None = None
    venue: str | None = None
    condition: str | None = None
    correction: str | None = None
    variance: str | None = None

    def given(self) -> dict[str, str]:
        return {role: name for role, name in structs.asdict(self).items() if name is not None}


class FieldMapping(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    preset: str | None = None
    records: str | None = None  # the path of a JSON array of ticks; * is any key
    fields: Fields = Fields()
    where: dict[str, Cell | tuple[Cell, ...]] = field(default_factory=dict)
    symbol: str | None = None  # of ticks without one
    price_scale: Annotated[float, Meta(gt=0, lt=1e100)] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "excel"] | None = None
    time_format: str | None = None

    def filters(self) -> dict[str, list[str]]:
        """The values that each filtered column may have, as text."""
        return {
            name: [as_text(value) for value in (values if isinstance(values, tuple) else [values])]
            for name, values in self.where.items()
        }

    @property
    def price_divisor(self) -> float:
        """Dividing by 10,000 gives the very double that the decimal would; 1e-4 times does not."""
        return float(f"{1 / (self.price_scale or 1):.15g}")


class FileMapping(FieldMapping, frozen=True, kw_only=True):
    columns: tuple[str, ...] | None = None  # of a file without a header
    wide: bool | None = None  # a column for each symbol
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    day: datetime.date | None = None  # of a file whose stamps are times of day
    repeated_hour: Literal["first", "second"] | None = None
    bar_stamps: Literal["start", "end"] | None = None
    sort: bool = False

    def with_date_order(self, order: Literal["dmy", "mdy", "ymd"] | None) -> "FileMapping":
        """A copy with this order of dates, unless it has one."""
        return structs.replace(self, date_order=self.date_order or order)

    def over(self, base: "FileMapping") -> "FileMapping":
        """A copy of `base`, overridden by whatever is set here."""
        given = {key: value for key, value in structs.asdict(self).items() if value is not None}
        given["fields"] = Fields(**base.fields.given() | self.fields.given())
        return structs.replace(base, **given | {"where": base.where | self.where})


def as_text(value: object) -> str:
    """A JSON or TOML value as a CSV file would hold it."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or isinstance(value, dict | list) else str(value)
