"""Models of one series, ranked by how well they predict returns that they were not fitted to."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, as_floats, choice, probability, whole_number
from volmon.engine.api.regimes import RegimeFit, fit_regimes
from volmon.engine.api.sv.data import aligned, checked_returns
from volmon.engine.api.sv.fit import SvFit, fit_sv
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.sv.model import MODELS

_PLAIN = ("sv", "sv-t", "sv-t-leverage", "ms", "ihmm")
_MEASURED = ("realized-sv-t", "realized-sv-t-leverage", "ms-logrv", "ihmm-rv")
_FEWEST_SCORED = 10


def compare_models(
    returns: Data,
    models: Sequence[str] | None = None,
    *,
    measures: Data | None = None,
    holdout: float = 0.25,
    refits: int = 4,
    regimes: int = 3,
    draws: int = 2000,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """A row for each model, best first, scored on the last `holdout` share of the returns.

    That share is cut into `refits` parts. Each model is fitted to all that came before a part, and
    filtered through it. `measures` is one realized variance, whose root serves the rav models.
    """
    names = _choose(models, measures is not None)
    labels = returns.index if isinstance(returns, pd.Series) else None
    values = checked_returns(as_floats(returns, "returns"), labels)
    variances = aligned(measures, "measures", labels, len(values), most=1)[1]
    first = round(len(values) * (1 - probability(holdout, "holdout")))
    if np.isfinite(values[first:]).sum() < max(_FEWEST_SCORED, whole_number(refits, "refits", 1)):
        raise ValueError("Too few returns are held out: raise holdout, or give a longer series.")
    edges = np.linspace(first, len(values), refits + 1).astype(int)
    scores = dict[str, np.ndarray]()
    seconds = dict[str, float]()
    for name in names:
        started = time.perf_counter()
        parts = []
        given = _measure_for(name, variances)
        for start, end in pairwise(edges.tolist()):
            before, after = (None, None) if given is None else (given[:start], given[start:end])
            fit = _fit(name, values[:start], regimes, measures=before, draws=draws, seed=seed)
            parts.append(fit.log_predictive(values[start:end], after).to_numpy())
            if progress:
                progress((len(scores) + len(parts) / refits) / len(names))
        scores[name] = np.concatenate(parts)
        seconds[name] = time.perf_counter() - started
    seen = np.isfinite(values[first:])
    return _rank({name: each[seen] for name, each in scores.items()}, seconds)


def _choose(models: Sequence[str] | None, measured: bool) -> list[str]:
    names = [models] if isinstance(models, str) else models or _PLAIN + _MEASURED * measured
    for name in names:
        choice(name, "model", {**MODELS, **REGIME_MODELS})
        if _takes_measure(name) and not measured:
            raise ValueError(f"{name} needs a measure: give realized variances.")
    return list(dict.fromkeys(names))


def _takes_measure(name: str) -> bool:
    return bool(MODELS[name].measures if name in MODELS else REGIME_MODELS[name].measure)


def _measure_for(name: str, variances: np.ndarray) -> np.ndarray | None:
    if not _takes_measure(name):
        return None
    return np.sign(variances) * np.abs(variances) ** 0.5 if name.endswith("rav") else variances


def _fit(name: str, returns: np.ndarray, regimes: int, **options: Any) -> SvFit | RegimeFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit: SvFit | RegimeFit
        if name in MODELS:
            fit = fit_sv(returns, name, **options)
        else:
            fit = fit_regimes(returns, name, regimes=regimes, **options)
    for doubt in fit.warnings:
        warnings.warn(f"{name}, on {len(returns):,} rows: {doubt}", stacklevel=3)
    return fit


def _rank(scores: dict[str, np.ndarray], seconds: dict[str, float]) -> pd.DataFrame:
    best = max(scores.values(), key=np.sum)
    rows = {}
    for name, each in scores.items():
        p_value = math.nan if each is best else diebold_mariano(-best, -each)[1]
        rows[name] = each.sum(), (best - each).sum(), p_value, len(each), seconds[name]
    columns = ["log_predictive", "behind", "p_value", "returns", "seconds"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"), columns)
    return table.sort_values("behind")
