"""Posterior draws as tables."""

from collections.abc import Sequence

import pandas as pd

from volmon.engine.arrays import Floats
from volmon.engine.diagnostics import effective_size, split_rhat


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    columns = {"mean": draws.mean(), "sd": draws.std()}
    columns |= {f"{share:.0%}": draws.quantile(share) for share in (0.05, 0.5, 0.95)}
    for name, diagnostic in ("ess", effective_size), ("r_hat", split_rhat):
        columns[name] = draws.apply(diagnostic, raw=True)
    return pd.DataFrame(columns)


def named(parameter: str, draws: Floats, names: Sequence[object]) -> dict[str, Floats]:
    """A chain for each column, called as in `phi[IBM]`."""
    return {f"{parameter}[{name}]": chain for name, chain in zip(names, draws.T, strict=True)}
