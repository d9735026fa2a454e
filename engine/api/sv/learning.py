"""Particle learning on a series of returns."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, whole_number
from volmon.engine.api.sv.data import make_sample
from volmon.engine.filters.learned_odds import LogPath, learn_odds
from volmon.engine.filters.learning import learn, weak_prior
from volmon.engine.inference.log_odds import TIE_ERRORS
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.fit import typical_size


def learn_sv(
    returns: Data, regressors: Data | None = None, *, particles: int = 5000, seed: int = 0
) -> pd.DataFrame:
    """Learn volatility and the parameters of SV, with any regressors, one return at a time.

    Each row uses the data up to its own: the log predictive likelihood, and `volatility`, `phi`,
    `sigma` and each `b` with `_low` and `_high` for their 95% bands. `b_log_odds` is the log Bayes
    factor for b = 0, `b_log_odds_se` its standard error, and `b_tie` whether the odds favour
    neither side by two of these. The odds are NaN, with a warning, from the row at which the
    particles are too few for them. Only the mean and the units that scale the priors come from the
    whole series.
    """
    sample = make_sample(returns, None, regressors, demean=True)
    data = sample.observations
    count = len(sample.regressors)
    z = np.zeros((len(data.returns), 0)) if data.regressors is None else data.regressors
    size = typical_size(data.returns)
    spread = np.nanstd(z, axis=0)
    problem = (
        data.returns / size,
        np.nan_to_num((z - np.nanmean(z, axis=0)) / spread),
        weak_prior(count),
        whole_number(particles, "particles", 100),
    )
    key = derive_key(whole_number(seed, "seed", 0), "learn")
    found = learn(*problem, key)
    names = [f"b{i + 1}" if count > 1 else "b" for i in range(count)]
    bands = {
        "volatility": size * np.sqrt(found.variance),
        "phi": found.parameters[:, 1],
        "sigma": found.parameters[:, -1],
    } | {name: found.parameters[:, 2 + i] / spread[i] for i, name in enumerate(names)}
    columns = {"log_likelihood": found.log_likelihood - math.log(size) * np.isfinite(data.returns)}
    for name, band in bands.items():
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), band.T, strict=True))
    if count:
        columns |= _odds_columns(dict(zip(names, learn_odds(*problem, key), strict=True)))
    table = pd.DataFrame(columns, sample.labels)
    for name in names:
        _warn_of_withheld_odds(table[f"{name}_log_odds"])
    return table


def _odds_columns(odds: dict[str, LogPath]) -> dict[str, Any]:
    """Odds that are withheld favour neither side, so they count as a tie."""
    decided = {name: np.abs(each.value) > TIE_ERRORS * each.error for name, each in odds.items()}
    return (
        {f"{name}_log_odds": each.value for name, each in odds.items()}
        | {f"{name}_log_odds_se": each.error for name, each in odds.items()}
        | {f"{name}_tie": ~each for name, each in decided.items()}
    )


def _warn_of_withheld_odds(odds: "pd.Series[float]") -> None:
    if odds.hasnans:
        warnings.warn(
            f"{odds.name} is NaN after {odds.count():,} of {len(odds):,} rows, where independent"
            " runs no longer agree on it. Use more particles, or"
            " fit_sv(returns, regressors=...).odds() for the odds of the whole series.",
            stacklevel=3,
        )
