"""Posterior draws and forecasts as tables."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import probability, whole_number
from volmon.engine.inference.diagnostics import effective_size, split_rhat
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.risk.forecast import Forecast

Horizons = int | Sequence[int]
Confidences = float | Sequence[float]
HORIZONS = (1, 5, 20)
CONFIDENCES = (0.95, 0.975, 0.99)
LONGEST_HORIZON = 1000


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    columns = {"mean": draws.mean(), "sd": draws.std()}
    columns |= {f"{share:.0%}": draws.quantile(share) for share in (0.05, 0.5, 0.95)}
    for name, diagnostic in ("ess", effective_size), ("r_hat", split_rhat):
        columns[name] = draws.apply(diagnostic, raw=True)
    return pd.DataFrame(columns)


def named(parameter: str, draws: Floats, names: Sequence[object]) -> dict[str, Floats]:
    """A chain for each column, called as in `phi[IBM]`."""
    return {f"{parameter}[{name}]": chain for name, chain in zip(names, draws.T, strict=True)}


def risk_table(
    forecast: Callable[[Floats, Floats, Ints, Floats], Forecast],
    horizons: Horizons,
    confidences: Confidences,
) -> pd.DataFrame:
    """`forecast` takes scales, gaps, horizons and confidences."""
    steps = sorted({whole_number(n, "horizons", 1) for n in np.ravel(horizons).tolist()})
    levels = sorted({probability(p, "confidences") for p in np.ravel(confidences).tolist()})
    if not steps or not levels or steps[-1] > LONGEST_HORIZON:
        raise ValueError(f"A forecast needs a confidence, and 1 to {LONGEST_HORIZON} steps.")
    if not 0.5 < levels[0] <= levels[-1] <= 0.99999:
        raise ValueError("A confidence must be above 0.5 and at most 0.99999.")
    found = forecast(np.ones(steps[-1]), np.zeros(steps[-1]), np.array(steps), np.array(levels))
    volatility = np.sqrt(found.variance).repeat(len(levels))
    return pd.DataFrame(
        {"volatility": volatility, "var": found.var.ravel(), "es": found.es.ravel()},
        pd.MultiIndex.from_product([steps, levels], names=["horizon", "confidence"]),
    )


def check_horizon(horizon: int) -> None:
    if whole_number(horizon, "horizon", 1) > LONGEST_HORIZON:
        raise ValueError(f"A horizon has at most {LONGEST_HORIZON} steps.")
