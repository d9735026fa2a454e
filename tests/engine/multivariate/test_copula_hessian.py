"""The copula model's HESSIAN blocks."""

import numpy as np
import pytest
from scipy import stats

from tests.engine.multivariate.copula_joint import run_copula_joint
from tests.geweke import LIMIT
from volmon.engine.multivariate import copula_model
from volmon.engine.multivariate.copula_hessian import HessianCopulaChain, ShapedWalk
from volmon.engine.multivariate.copula_series import SeriesDensity
from volmon.engine.multivariate.scores import tabulate
from volmon.engine.sv.hessian.approximation import TERMS
from volmon.engine.sv.hessian.returns import ReturnDensity


def test_the_slopes_are_the_series_of_the_conditional_density():
    residuals = np.array([-2.5, 0.0, 0.2, 1.0, 4.0])
    others = np.array([1.0, 0.5, -2.0, 1.2, 2.0])  # the normal scores of a second series
    nu = 6.0
    rho = 0.7
    shifts = np.linspace(-0.5, 0.5, 41)
    law = stats.t(nu, scale=np.exp(shifts[:, None] / 2))
    scores = stats.norm.ppf(law.cdf(residuals))
    heights = law.logpdf(residuals) + stats.norm.logpdf(others, rho * scores, (1 - rho**2) ** 0.5)
    series = np.polynomial.polynomial.polyder(np.polynomial.polynomial.polyfit(shifts, heights, 12))
    density = SeriesDensity(
        residuals,
        ReturnDensity.student(residuals**2, np.ones(5), nu, nu),
        tabulate(np.array([nu])),
        rho**2 / (1 - rho**2),
        -rho * others / (1 - rho**2),
    )
    np.testing.assert_allclose(density.slopes(np.zeros(5)), series[:TERMS], atol=1e-5)
    rise = density.height(np.full(5, 0.5)) - density.height(np.full(5, -0.5))
    assert rise == pytest.approx((heights[-1] - heights[0]).sum(), abs=1e-5)


@pytest.mark.parametrize("series", range(4))
def test_one_path_given_the_others_has_the_joint_density(series):
    random = np.random.default_rng(series)
    var = copula_model.Var.of(random.normal([0, 0.6, 0.8, -0.7, 0.5], 0.3, (4, 5)), 3)
    paths = random.normal(size=(6, 4))
    prior, constant = var.given_others(paths, series)
    assert constant + prior.height(paths[:, series]) == pytest.approx(var.density(paths)[0])


def test_the_walk_learns_the_shape_of_its_target():
    random = np.random.default_rng(0)
    sds = np.array([0.1, 1.0, 3.0])
    walk = ShapedWalk(np.array([1.0, 0.0, 1.0]))
    position = np.zeros(3)
    for _ in range(3000):
        trial = position + walk.step(random)
        log_ratio = 0.5 * ((position**2 - trial**2) / sds**2).sum()
        walk.adapt(log_ratio)
        position = trial if -log_ratio < random.exponential() else position
    steps = np.std([walk.step(random) for _ in range(1000)], axis=0) / sds
    assert steps[1] == 0
    # In two dimensions, such steps are accepted a quarter of the time.
    assert steps[[0, 2]] == pytest.approx(2.3, rel=0.3)


@pytest.mark.slow
def test_the_proposals_follow_the_chain_only_while_it_tunes():
    """If they went on, the draws' bias would be too small for a short series to show."""
    chain = HessianCopulaChain(np.random.default_rng(0).normal(size=(40, 2)), 1, 0)

    def is_changed_by_a_sweep():
        def proposals():
            return [
                each.copy() for each in (*chain._starts, *(w._root for w in chain._block_walks))
            ]

        before = proposals()
        with np.errstate(all="ignore"):
            chain.sweep()
        return [not np.array_equal(*pair) for pair in zip(before, proposals(), strict=True)]

    chain.tuning = True
    assert all(is_changed_by_a_sweep())
    chain.tuning = False
    assert not any(is_changed_by_a_sweep())


@pytest.mark.slow
def test_the_sampler_keeps_the_joint_distribution():
    assert np.abs(run_copula_joint(6000)[0]).max() < LIMIT
