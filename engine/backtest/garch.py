"""GARCH(1,1) of one series, with GJR's extra weight on losses as an option.

variance' = omega + (alpha + gamma [r < 0]) r^2 + beta variance
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import FitError

_FEWEST_RETURNS = 20


class Garch(NamedTuple):
    usual: float  # the sample's variance, at which the recursion starts
    omega: float
    alpha: float
    gamma: float
    beta: float
    nu: float  # infinite for Gaussian errors
    converged: bool

    @property
    def persistence(self) -> float:
        return self.alpha + self.gamma / 2 + self.beta

    def variances(self, returns: Floats) -> Floats:
        """The variance of the next return, after each one. A NaN changes nothing."""
        seen = np.isfinite(returns)
        news = self.omega + (self.alpha + self.gamma * (returns[seen] < 0)) * returns[seen] ** 2
        path = lfilter([1.0], [1.0, -self.beta], news, zi=[self.beta * self.usual])[0]
        return np.asarray(np.append(self.usual, path)[seen.cumsum()])


def estimate_garch(returns: Floats, *, asymmetric: bool, student_t: bool) -> Garch:
    """Maximize the likelihood of the returns that are not NaN. Needs the `arch` package."""
    from arch import arch_model

    seen = returns[np.isfinite(returns)]
    if len(seen) < _FEWEST_RETURNS or not (unit := float(seen.std())):
        raise FitError(f"a series has under {_FEWEST_RETURNS} returns, or never moves")
    with warnings.catch_warnings(action="ignore"):
        model = arch_model(
            seen / unit,
            mean="zero",
            o=int(asymmetric),
            dist="t" if student_t else "normal",
            rescale=False,
        )
        fit = model.fit(disp="off", show_warning=False)
    found = fit.params
    return Garch(
        usual=unit**2,
        omega=found["omega"] * unit**2,
        alpha=found["alpha[1]"],
        gamma=found.get("gamma[1]", 0.0),
        beta=found["beta[1]"],
        nu=found.get("nu", math.inf),
        converged=not fit.convergence_flag,
    )
