"""The exact filter of a regime model under each of D posterior draws, and its forecasts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import new_rng
from volmon.engine.regimes import model
from volmon.engine.regimes.states import choose, weigh
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL, Forecast
from volmon.engine.risk.mixture import fill_from_points

_LONG_RUN_WEIGHT = 0.05


@dataclass
class RegimeFilter:
    """The states' probabilities under each draw, as in Hamilton (1989).

    The draws keep equal weights. The K states of each are reported in `spec.regimes` groups.
    """

    spec: model.RegimeSpec
    units: Floats  # (d,): what the coefficients expect returns to be divided by
    coefficients: Floats  # (D, K, features)
    transition: Floats  # (D, K, K)
    variances: Floats  # (D, K), in the units of the returns
    groups: Ints  # (D, K), from the calmest
    probabilities: Floats  # (D, K), given the rows so far

    def step(self, returns: Floats, measures: Floats) -> Floats:
        """Update on returns (T, d) and measures (T, d, d). Give each return's log density (T,)."""
        units = self.units
        features = model.features(self.spec, returns / units, measures / np.outer(units, units))
        columns = model.feature_columns(len(units))
        width = columns.of_returns.stop
        logs = _filter_rows(features, width, self.coefficients, self.transition, self.probabilities)
        total = np.logaddexp.reduce(logs, axis=1)
        log_jacobian = np.log(units).sum() * features[:, columns.has_return]
        return np.asarray(total - math.log(logs.shape[1]) - log_jacobian)

    def skip(self, steps: int, key: int = 0) -> None:
        ahead = np.linalg.matrix_power(self.transition, steps)
        self.probabilities = np.einsum("di,dij->dj", self.probabilities, ahead)

    def by_group(self) -> tuple[Floats, Floats]:
        """Each group's probability, and its variance if it is the present one, or NaN if empty.

        The variance is a geometric mean over draws and states. In some draws a group has no data
        and only its prior, so a draw weighs by the group's probability now, and a little by its
        long-run probability. Within a draw, states weigh by their long-run probability.
        """
        groups = self.groups.ravel()
        count = self.spec.regimes
        shares = np.bincount(groups, self.probabilities.ravel(), count)
        in_draws = (self.groups + count * np.arange(len(self.groups))[:, None]).ravel()
        now = np.bincount(in_draws, self.probabilities.ravel())[in_draws]
        long_run = np.bincount(in_draws, self._long_run)[in_draws]
        weights = self._long_run * (now / np.maximum(long_run, 1e-300) + _LONG_RUN_WEIGHT)
        masses = np.bincount(groups, weights, count)
        totals = np.bincount(groups, weights * np.log(self.variances).ravel(), count)
        return shares / shares.sum(), np.exp(totals / np.where(masses > 0, masses, np.nan))

    @cached_property
    def _long_run(self) -> Floats:
        return np.asarray(np.linalg.matrix_power(self.transition, 1024).mean(axis=1).ravel())

    def variance(self) -> tuple[float, float, float]:
        """The mean now, and the 2.5% and 97.5% quantiles, widened to hold the mean."""
        order = self.variances.argsort(axis=None)
        values = self.variances.ravel()[order]
        weights = self.probabilities.ravel()[order]
        low, high = values[np.searchsorted(weights.cumsum() / weights.sum(), [0.025, 0.975])]
        mean = float(values @ weights / weights.sum())
        return mean, min(float(low), mean), max(float(high), mean)

    def forecast(
        self, scales: Floats, gaps: Floats, horizons: Ints, confidences: Floats, paths: int = 1024
    ) -> Forecast:
        """As `engine.risk.forecast`, with zero means. One return is exact; a sum is simulated."""
        ahead = np.einsum("di,dij->dj", self.probabilities, self.transition)
        factors = (scales + gaps)[: max(horizons.max(), 1)]
        sums = _summed_variances(ahead, self.transition, self.variances, factors, horizons, paths)
        shape = len(horizons), len(confidences)
        result = Forecast(np.empty(shape[0]), np.empty(shape), np.empty(shape))
        for i, horizon in enumerate(horizons.tolist()):
            values = sums[i]
            masses = np.full(paths, 1 / paths)
            if horizon <= 1:
                values = self.variances.ravel()
                masses = ahead.ravel() / ahead.sum()
            mean = values @ masses
            fill_from_points(
                np.log(values / mean), masses, confidences, result.var[i], result.es[i]
            )
            single = {NEXT_GAP: gaps[0], NEXT_INTERVAL: scales[0], 1: factors[0]}
            result.variance[i] = mean * single.get(horizon, 1.0)
        sds = np.sqrt(result.variance)[:, None]
        return result._replace(var=result.var * sds, es=result.es * sds)


@kernel
def _filter_rows(
    features: Floats, width: int, coefficients: Floats, transition: Floats, probabilities: Floats
) -> Floats:
    """Update `probabilities` (D, K) in place with each row of `features` (T, F).

        p(s_t = j | y_1..t) is proportional to p(y_t | j) sum_i p(s_t-1 = i | y_1..t-1) P_ij

    Returns the log predictive densities (T, D) of the returns, which are the first `width`
    features.
    """
    draws, count = probabilities.shape
    found = np.empty((len(features), draws))
    ahead = np.empty(count)
    logs = np.empty(count)
    for d in range(draws):
        row = probabilities[d]
        for t in range(len(features)):
            for j in range(count):
                ahead[j] = 0.0
                for i in range(count):
                    ahead[j] += row[i] * transition[d, i, j]
            for j in range(count):
                row[j] = ahead[j]
            found[t, d] = weigh(ahead, features[t, :width], coefficients[d], logs)
            weigh(row, features[t], coefficients[d], logs)
    return found


@kernel
def _summed_variances(
    first: Floats,
    transition: Floats,
    variances: Floats,
    factors: Floats,
    horizons: Ints,
    paths: int,
) -> Floats:
    """Simulate sum_t factors_t variance(s_t) up to each horizon. The result is (H, paths).

    `first` (D, K) is the distribution of the next state. The random numbers are always the same, so
    that forecasts don't jitter.
    """
    rng = new_rng(0)
    sums = np.ones((len(horizons), paths))
    for path in range(paths):
        d = path % len(first)
        total = 0.0
        state = 0
        for t in range(len(factors)):
            state = choose(rng, transition[d, state] if t else first[d])
            total += factors[t] * variances[d, state]
            for i in range(len(horizons)):
                if horizons[i] == t + 1:
                    sums[i, path] = total
    return sums
