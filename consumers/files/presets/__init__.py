"""Vendors' layouts. A preset needs positive evidence, since it may set a zone or a scale."""

from collections.abc import Callable

from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.errors import InputError
from volmon.consumers.files.presets import crypto, platforms, vendors
from volmon.consumers.files.presets.clues import Clues, Preset

# Each is told whether it was asked for by name, and then needs fewer clues.
PRESETS: dict[str, Callable[[Clues, bool], Preset | None]] = {
    "binance": crypto.binance,
    "coinbase": crypto.coinbase,
    "databento": vendors.databento,
    "dukascopy": vendors.dukascopy,
    "histdata": vendors.histdata,
    "kraken": crypto.kraken,
    "kraken-rest": crypto.kraken_rest,
    "lean": platforms.lean,
    "lobster": vendors.lobster,
    "metatrader": platforms.metatrader,
    "nautilus": platforms.nautilus,
    "ninjatrader": platforms.ninjatrader,
    "polygon": vendors.polygon,
    "yfinance": platforms.yfinance,
    "none": lambda clues, asked: None,
}


def choose(mapping: FileMapping, clues: Clues) -> Preset | None:
    if mapping.preset is None:
        if clues.json and (mapping.records or mapping.fields.given()):
            return None
        found = next(filter(None, (detect(clues, False) for detect in PRESETS.values())), None)
        # Columns that the user names leave only the unit of prices to be known.
        return found and found.for_scale_alone() if mapping.columns else found
    preset = PRESETS[mapping.preset](clues, True)
    if not (preset or clues.json or mapping.preset == "none"):
        raise InputError(f"it is in none of the layouts of {mapping.preset}. Leave out --preset")
    return preset
