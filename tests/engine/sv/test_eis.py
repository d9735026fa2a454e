"""Our EIS, which is IIS with time reversed, against Bos's (2011) own recursion written plainly."""

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from tests.engine.sv.test_alternatives import THETA, simulate
from volmon.engine.sv.alternatives import likelihood

MU, PHI, SIGMA = THETA
RETURNS = simulate(np.random.default_rng(0), 60)[0]
HALF = np.random.default_rng(1).standard_normal((len(RETURNS), 50))
NOISE = np.hstack([HALF, -HALF])


def paths_around_the_mode():
    """The paths of IS, from dense matrices. A lower Cholesky root draws them forward in time."""
    steps = len(RETURNS) - 1
    root = lfilter([SIGMA], [1, -PHI], np.eye(steps), axis=0)
    prior = np.linalg.inv(root @ root.T)
    mode = np.zeros(steps)
    for _ in range(30):
        curvature = RETURNS[1:] ** 2 * np.exp(-MU - mode) / 2
        covariance = np.linalg.inv(prior + np.diag(curvature))
        mode = mode + covariance @ (curvature - 0.5 - prior @ mode)
    return np.vstack([0 * NOISE[0], mode[:, None] + np.linalg.cholesky(covariance) @ NOISE[1:]])


def predictive(a1, a2, before):
    """His m_t and s_t^2, with c / d = a1 and 1 / d = -2 a2 (equation 10)."""
    variance = 1 / (SIGMA**-2 - 2 * a2)
    return variance * (PHI * before / SIGMA**2 + a1), variance


def plain_eis(sign):
    """Paths (T, M) and their log weights. The chi terms of equation 11 are printed with sign 1."""
    h = paths_around_the_mode()
    a = np.zeros((len(h), 2))
    for _ in range(3):
        for t in reversed(range(1, len(h))):
            z = -h[t] / 2 - RETURNS[t] ** 2 / (2 * np.exp(MU + h[t]))
            if t + 1 < len(h):
                mean, variance = predictive(*a[t + 1], h[t])
                z += sign * ((PHI * h[t]) ** 2 / (2 * SIGMA**2) - mean**2 / (2 * variance))
            a[t] = np.polynomial.polynomial.polyfit(h[t], z, 2)[1:]
        logs = np.zeros(h.shape[1])
        for t in range(1, len(h)):
            mean, variance = predictive(*a[t], h[t - 1])
            h[t] = mean + np.sqrt(variance) * NOISE[t]
            logs += stats.norm.logpdf(h[t], PHI * h[t - 1], SIGMA)
            logs -= stats.norm.logpdf(h[t], mean, np.sqrt(variance))
    return h, logs + stats.norm.logpdf(RETURNS[:, None], scale=np.exp((MU + h) / 2)).sum(axis=0)


def test_equation_11_with_its_chi_terms_flipped_gives_our_paths_and_weights():
    noise = HALF[::-1].copy()
    ours = likelihood.importance_density("eis", RETURNS**2, np.ones(len(RETURNS)), THETA, noise)
    paths = (ours.mean[:, None] + ours.draw(noise))[::-1]
    h, logs = plain_eis(sign=-1)
    # Our h_1 has a standard deviation of 1e-6 where his is 0.
    np.testing.assert_allclose(paths, h[:, : HALF.shape[1]], atol=1e-5)
    np.testing.assert_allclose(ours.log_weights(noise).ravel(), logs, atol=1e-3)


def test_the_printed_signs_give_far_less_even_weights():
    assert plain_eis(sign=1)[1].std() > 5 * plain_eis(sign=-1)[1].std()
