"""The real series of bars that the priors are pooled over and the forecasts are scored on."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import msgspec

from volmon.engine.multiscale.model import Pooled
from volmon.stream.estimation import multiscale

SHARED = Path(__file__).resolve().parents[2] / "shared"
# By market, the pooled parameters from the other markets. `benchmarks.pool` writes it.
WITHOUT = Path(__file__).with_name("pooled_without.json")
_CALENDARS = {"EURUSD": "fx", "BANKNIFTY": "XBOM"}


class BarFile(NamedTuple):
    path: Path
    minutes: int  # of a bar

    @property
    def market(self) -> str:
        """Several files may be of one market. They are left out of a pool together."""
        return self.path.stem.split("_")[0]

    @property
    def calendar(self) -> str:
        return _CALENDARS.get(self.market, "XNYS")


def bar_files(minutes: int) -> list[BarFile]:
    paths = sorted((SHARED / f"data/bars_{minutes}min").glob("*.parquet"))
    if not paths:
        raise SystemExit(
            f"No bars in {SHARED}/data: docs/results/data.md says how to lay them out."
        )
    return [BarFile(path, minutes) for path in paths]


def priors_without(market: str) -> AbstractContextManager:
    """While it lasts, new monitors use the priors that were pooled without this market."""
    by_market = msgspec.json.decode(WITHOUT.read_bytes(), type=dict[str, Pooled])
    return mock.patch.object(multiscale, "POOLED", by_market.get(market, multiscale.POOLED))
