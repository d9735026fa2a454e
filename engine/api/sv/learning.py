"""Particle learning on a series of returns."""

import math

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, whole_number
from volmon.engine.api.sv.data import make_sample
from volmon.engine.api.sv.odds import TIE_ERRORS
from volmon.engine.filters.learning import learn, learn_odds, weak_prior
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.fit import typical_size

# Particles come to share one ancestor, so only further runs show the error of their odds.
_FURTHER_RUNS = 4


def learn_sv(
    returns: Data, regressors: Data | None = None, *, particles: int = 5000, seed: int = 0
) -> pd.DataFrame:
    """Learn volatility and the parameters of SV, with any regressors, one return at a time.

    Each row uses the data up to its own: the log predictive likelihood, and `volatility`, `phi`,
    `sigma` and each `b` with `_low` and `_high` for their 95% bands. `b_log_odds` is the log Bayes
    factor for b = 0, `b_log_odds_se` its spread over five runs, and `b_tie` whether it is within
    two of these of zero. On a long series the odds lie too low, so prefer those of `fit_sv`. Only
    the mean and the units that scale the priors come from the whole series.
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
    columns |= {f"{name}_log_odds": found.log_odds[:, i] for i, name in enumerate(names)}
    if count:
        further = [learn_odds(*problem, derive_key(key, run)) for run in range(_FURTHER_RUNS)]
        errors = np.std([found.log_odds, *further], axis=0, ddof=1)
        ties = np.abs(found.log_odds) <= TIE_ERRORS * errors
        columns |= {f"{name}_log_odds_se": errors[:, i] for i, name in enumerate(names)}
        columns |= {f"{name}_tie": ties[:, i] for i, name in enumerate(names)}
    return pd.DataFrame(columns, sample.labels)
