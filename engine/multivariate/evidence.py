"""The factor model's marginal likelihood, by Chib's identity at the posterior's centre.

The posterior's height there is that of a Gaussian in unbounded coordinates, with one block for the
loadings and the factors' levels, and one for each series' other parameters. Chib, Nardari and
Shephard do so for the loadings alone.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from volmon.engine.multivariate.factor import LOADING_SD, PRIORS, FactorDraws, FactorSpec
from volmon.engine.multivariate.factor_filter import run_filter
from volmon.engine.numerics.arrays import Floats


def centre(spec: FactorSpec, draws: FactorDraws) -> FactorDraws:
    """The mean in unbounded coordinates."""
    at = FactorDraws._make(field.mean(axis=0) for field in draws)
    return at._replace(
        phi=np.tanh(np.arctanh(draws.phi).mean(axis=0)),
        sigma=_geometric_mean(draws.sigma),
        nu=2 + _geometric_mean(draws.nu - 2) if spec.student_t else at.nu,
        kappa=expit(logit(draws.kappa).mean(axis=0)) if spec.jumps else at.kappa,
        delta=_geometric_mean(draws.delta),
    )


def log_evidence(spec: FactorSpec, returns: Floats, draws: FactorDraws, key: int) -> float:
    at = centre(spec, draws)
    likelihood = run_filter(returns, at, key).log_likelihood.sum()
    return float(likelihood + _log_prior(spec, at) - sum(map(_log_peak, _blocks(spec, draws))))


def _geometric_mean(draws: Floats) -> Floats:
    return np.asarray(np.exp(np.log(draws).mean(axis=0)))


def _free(loadings: Floats) -> Floats:
    rows, columns = np.tril_indices(loadings.shape[-2], -1, loadings.shape[-1])
    return loadings[..., rows, columns]


def _blocks(spec: FactorSpec, draws: FactorDraws) -> list[Floats]:
    count = draws.nu.shape[1]
    shared = [np.arctanh(draws.phi), np.log(draws.sigma)]
    own = [draws.mu] + [np.log(draws.nu - 2)] * spec.student_t
    own += [logit(draws.kappa), np.log(draws.delta)] if spec.jumps else []
    return [
        np.hstack([_free(draws.loadings), draws.mu[:, count:]]),
        *(
            np.column_stack([part[:, j] for part in shared + own * (j < count)])
            for j in range(draws.mu.shape[1])
        ),
    ]


def _log_peak(block: Floats) -> float:
    draws, size = block.shape
    if draws <= size:
        raise ValueError(f"The marginal likelihood needs far more than {size} draws: got {draws}.")
    return -0.5 * float(np.linalg.slogdet(2 * math.pi * np.atleast_2d(np.cov(block.T)))[1])


def _log_prior(spec: FactorSpec, at: FactorDraws) -> float:
    def of_log(values: Floats, prior: tuple[float, float], power: float) -> Floats:
        """Where values^power is gamma."""
        raised = values**power
        return np.asarray(
            stats.gamma.logpdf(raised, prior[0], scale=1 / prior[1]) + np.log(power * raised)
        )

    parts = [
        stats.norm.logpdf(_free(at.loadings), scale=LOADING_SD),
        stats.norm.logpdf(at.mu, scale=PRIORS.mu_sd),
        stats.beta.logpdf((at.phi + 1) / 2, *PRIORS.phi[0]) + np.log((1 - at.phi**2) / 2),
        of_log(at.sigma, PRIORS.sigma[0], 2),
    ]
    if spec.student_t:
        parts.append(of_log(at.nu - 2, PRIORS.nu, 1))
    if spec.jumps:
        parts.append(stats.beta.logpdf(at.kappa, *PRIORS.kappa) + np.log(at.kappa * (1 - at.kappa)))
        parts.append(of_log(at.delta, PRIORS.delta, 2))
    return float(sum(np.sum(part) for part in parts))
