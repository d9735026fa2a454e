"""The multiscale model in plain NumPy, straight from its equations."""

import numpy as np

from volmon.engine.multiscale import chi_square
from volmon.engine.multiscale.kalman import stationary
from volmon.engine.multiscale.model import INPUTS, INTERVAL, NIGHT, laws_for
from volmon.engine.multiscale.observation import OBSERVATION
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.realized.log_moments import log_chi_square_moments

LAWS = laws_for(POOLED, 1.0)


def first_states(laws, level_sd, count, random):
    variances = np.diag(stationary(laws, 0.0, level_sd).covariance)
    return random.standard_normal((count, 5)) * np.sqrt(variances)


def transition(states, law, random, outliers=True):
    """Returns h_t, and x_t+ without its inputs, for each row of x_(t-1)+."""
    states = states * law["phi"] + random.standard_normal(states.shape) * np.sqrt(law["shocks"])
    chances = law["chances"] * [1, 1, 1, outliers]
    kinds = np.searchsorted(np.cumsum(chances / chances.sum())[:-1], random.random(len(states)))
    sizes = np.sqrt(law["variances"])[kinds] * random.standard_normal(len(states))
    bursts = law["means"][kinds] + sizes
    h = states @ law["loading"] + bursts - law["log_mean"]
    return h, states + law["lasting"][kinds] * bursts[:, None] + law["drift"]


def design(count, degrees, random, day=20):
    """Observations without y: a night starts each day, and the inputs are independent normals."""
    seen = np.zeros(count, OBSERVATION)
    seen["kind"] = np.where(np.arange(count) % day == day - 1, NIGHT, INTERVAL)
    seen["inputs"] = random.standard_normal((count, INPUTS))
    for kind, own in (INTERVAL, degrees), (NIGHT, 1):
        seen["sd"][seen["kind"] == kind] = np.sqrt(log_chi_square_moments(own)[1])
        seen["shape"][seen["kind"] == kind] = chi_square.DEGREES.index(own)
    return seen


def observe(laws, seen, level_sd, random):
    """`seen` with y drawn from the model, whose errors are true log chi-squares."""
    count = len(seen)
    steps = laws[seen["kind"]]
    kinds = (random.random((count, 1)) > steps["chances"].cumsum(axis=1)[:, :-1]).sum(axis=1)
    at = np.arange(count), kinds
    bursts = random.normal(steps["means"][at], np.sqrt(steps["variances"][at]))
    shocks = random.standard_normal((count, 5)) * np.sqrt(steps["shocks"])
    pushes = steps["lasting"][at] * bursts[:, None] + steps["drift"]
    pushes += np.einsum("ti,tik->tk", seen["inputs"], steps["effects"])
    state = first_states(laws, level_sd, 1, random)[0]
    states = np.empty((count, 5))
    for t, phi in enumerate(steps["phi"]):
        states[t] = phi * state + shocks[t]
        state = states[t] + pushes[t]
    degrees = np.array(chi_square.DEGREES)[seen["shape"]]
    means = np.array([log_chi_square_moments(n)[0] for n in chi_square.DEGREES])[seen["shape"]]
    errors = np.log(random.chisquare(degrees) / degrees) - means
    observed = seen.copy()
    observed["y"] = (states * steps["loading"]).sum(axis=1) + bursts - steps["log_mean"] + errors
    return observed


def market(count, returns, random, laws=LAWS):
    """Rows of so many returns an interval, and the true h. It has leverage, but no trends."""
    states = first_states(laws, 0.1, 1, random)
    bias, variance = log_chi_square_moments(returns)
    rows = []
    truth = []
    for _ in range(count):
        h, states = transition(states, laws[INTERVAL], random, outliers=False)
        parts = random.standard_normal(returns) / np.sqrt(returns)
        states += parts.sum() * laws[INTERVAL]["effects"][0]
        log_measure = h[0] + np.log(parts @ parts) - bias if returns > 1 else np.nan
        rows.append([np.exp(h[0] / 2) * parts.sum(), log_measure, variance, INTERVAL])
        truth.append(h[0])
    return np.array(rows), np.array(truth)
