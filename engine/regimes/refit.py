"""A regime filter for the live monitor: a typical one at first, then one fitted to a window."""

import math

import numpy as np

from volmon.engine.inference.diagnostics import judge
from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.regimes.fit import Draw, RegimePlan, fit, to_filter
from volmon.engine.regimes.model import Regimes, RegimeSpec
from volmon.engine.sv.fit import FitError, without_stale_zeros
from volmon.engine.sv.refit import Refit

_SWEEPS = 800
_BURN_IN = 200
_KEPT = 16
# A chain that mixed badly is run again for this many times as long, unless the model is infinite.
_SECOND_TRY = 4
_STAY = 0.95


def starting_filter(spec: RegimeSpec, log_variance: float) -> RegimeFilter:
    """Regimes whose variances run from a third to three times a rough level."""
    count = spec.regimes
    variances = np.geomspace(1 / 3, 3, count)[:, None, None]
    regimes = Regimes(np.zeros((count, 1)), variances, np.full(count, 0.6 if spec.in_logs else 5.0))
    moves = _STAY * np.eye(count) + (1 - _STAY) / count
    units = np.array([math.exp(log_variance / 2)])
    started = to_filter(spec, units, [Draw(regimes, moves, np.arange(count))])
    started.probabilities[:] = 1 / count
    return started


def refit(spec: RegimeSpec, returns: Floats, measures: Floats, key: int) -> Refit[RegimeFilter]:
    """Fit one series' returns (T,) and measures (T,). The result depends on the arguments alone."""
    data = without_stale_zeros(returns)[:, None], measures[:, None, None]
    for tries, length in enumerate((1, _SECOND_TRY)):
        plan = RegimePlan(length * _SWEEPS, length * _BURN_IN, _KEPT, key + tries)
        try:
            with np.errstate(all="ignore"):  # Whatever overflows shows in the diagnostics.
                found = fit(spec, *data, plan)
        except (FitError, np.linalg.LinAlgError) as error:
            return Refit(starting_filter(spec, 0.0), {}, 0.0, math.inf, str(error), np.zeros(0))
        # An infinite model's spare states come and go slowly, and leave its forecasts alone.
        verdict = judge(found.chains, ["mu"] if spec.infinite else None)
        if not verdict.problem or spec.infinite:
            break
    return Refit(found.filter, *verdict, np.zeros(0))
