"""One series' errors under the copula, as a function of its own log variances (2.7.2).

Given the other series, a residual r has the log density psi - (excess z^2 / 2 + pull z). There psi
is its Student-t density, and z is the normal score of e = r exp(-alpha / 2).

Miller Lira (2012) differentiates this by Faa di Bruno's rule. It is shorter to note that z' is
-e f(e) / (2 phi(z)), so that z'' = z' (psi' + z z'), which gives z's series term by term.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate.scores import normal_scores
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.sv.hessian.approximation import TERMS
from volmon.engine.sv.hessian.returns import ReturnDensity


class SeriesDensity(NamedTuple):
    residuals: Floats  # (T,)
    marginal: ReturnDensity
    table: Floats  # (1, 2, grid): of the normal scores
    excess: float  # the series' own element of R^-1 - I
    pulls: Floats  # (T,): the other series' scores, weighted by its row of R^-1

    def height(self, logs: Floats) -> float:
        scores = self._scores(logs)[0]
        return self.marginal.height(logs) - float(
            scores @ (0.5 * self.excess * scores + self.pulls)
        )

    def slopes(self, logs: Floats) -> Floats:
        slopes = self.marginal.slopes(logs)
        scores, rates = self._scores(logs)
        _add_copula(scores, rates, self.excess, self.pulls, slopes)
        return slopes

    def _scores(self, logs: Floats) -> tuple[Floats, Floats]:
        """z and z', both (T,)."""
        errors = self.residuals * np.exp(-logs / 2)
        scores, slopes = normal_scores(errors[:, None], self.table)
        return scores[:, 0], -0.5 * errors * slopes[:, 0]


@inline_kernel
def _product_term(left: Floats, right: Floats, power: int) -> float:
    """One coefficient of the product of two power series."""
    total = 0.0
    for i in range(power + 1):
        total += left[i] * right[power - i]
    return total


@fast_kernel
def _add_copula(
    scores: Floats, rates: Floats, excess: float, pulls: Floats, slopes: Floats
) -> None:
    """Add the series of -(excess z + pull) z' to that of psi', which is `slopes` (TERMS, T)."""
    score = np.empty(TERMS)  # z
    rate = np.empty(TERMS)  # z'
    growth = np.empty(TERMS)  # z'' / z'
    for t in range(len(scores)):
        score[0] = scores[t]
        rate[0] = rates[t]
        for power in range(TERMS):
            if power:
                score[power] = rate[power - 1] / power
                rate[power] = _product_term(rate, growth, power - 1) / power
            product = _product_term(score, rate, power)
            growth[power] = slopes[power, t] + product
            slopes[power, t] -= excess * product + pulls[t] * rate[power]
