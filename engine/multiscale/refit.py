"""Draws of a symbol's factors for the filter: from the prior at first, then from a window."""

import math

import numpy as np
from scipy.special import gammaln, softmax

from volmon.engine.inference.diagnostics import judge
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.kalman import stationary_covariances
from volmon.engine.multiscale.likelihood import LANES
from volmon.engine.multiscale.model import (
    COORDINATES,
    DRAW_NAMES,
    DRAWS,
    INTERVAL,
    SCALES,
    as_table,
    to_draws,
)
from volmon.engine.multiscale.observation import typical_level
from volmon.engine.multiscale.sampler import (
    WindowPosterior,
    find_proposal,
    improved,
    laws_of,
    run_chain,
)
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.engine.sv.refit import Refit

# A chain that mixed badly is followed by a longer one. Each fills its batches, with its start.
_CHAIN_LENGTHS = tuple(batches * LANES - 1 for batches in (2, 4, 8, 24))
_SCALING_PARTICLES = 4
# A measure is either close to unbiased, or may be far off. Each of the two priors of the ratio is
# worth this many returns, and they are equally likely.
_RATIO_PRIOR_COUNTS = np.array([3000.0, 20.0])
_LARGEST_RATIO = 12.0
_LARGEST_SIZE = 3.0


def pooled_draws() -> StructArray:
    """The pooled parameters themselves, for a symbol of which nothing is known."""
    return to_draws(np.zeros((1, COORDINATES)), np.ones(1))


def refit(
    laws: StructArray, spreads: Floats, rows: Floats, draws: StructArray, key: int
) -> Refit[StructArray]:
    """Fit rows (T, ROW_WIDTH), starting from the `draws` of the last fit.

    The result depends on the arguments alone.
    """
    level = typical_level(rows)
    if math.isnan(level):
        return Refit(draws, {}, 0.0, math.inf, "The window holds no returns.", np.zeros(0))
    # The observations are scaled by what a filter expected of each, which a small one gives.
    scaling = MultiscaleFilter.start(laws, level, draws, _SCALING_PARTICLES)
    seen = scaling.run(rows, key)

    posterior = WindowPosterior(laws, spreads, seen)
    random = np.random.default_rng(key)
    proposal = find_proposal(posterior, _coordinates_of(draws))
    for count in _CHAIN_LENGTHS:
        run = run_chain(posterior, proposal, proposal.centre, count, random)
        found = to_draws(run.chain, _draw_ratios(seen, count, random))
        factors = dict(zip(DRAW_NAMES, as_table(found).T, strict=True))
        if not np.ptp(factors["ratio"]):
            del factors["ratio"]
        verdict = judge(_as_one_scale(scaling, found, random) | factors, factors)
        if not verdict.problem or not np.isfinite(run.log_weights.max()):
            break
        proposal = improved(proposal, run)
    return Refit(found[np.arange(DRAWS) * count // DRAWS], *verdict, np.zeros(0))


def _as_one_scale(
    running: MultiscaleFilter, draws: StructArray, random: np.random.Generator
) -> dict[str, Floats]:
    """Draws of the mu, phi and sigma of one time scale that stood for all four, for people to read.

    It has their sum's variance and first autocorrelation. mu is the level that the window implies.
    """
    laws = laws_of(running.laws, draws)[:, INTERVAL]
    phi = laws["phi"][0, :SCALES]
    covariances = stationary_covariances(np.ascontiguousarray(laws))
    variance = covariances.sum(axis=(1, 2))
    correlation = covariances.sum(axis=2) @ phi / variance
    level, level_sd = running.level()
    return {
        "mu": random.normal(level, level_sd, len(draws)) + np.log(draws["ratio"]),
        "phi": correlation,
        "sigma": np.sqrt(variance * (1 - correlation**2)),
    }


def _coordinates_of(draws: StructArray) -> Floats:
    logs = np.log(np.column_stack([draws["sigma"], draws["burst"], draws["jump"]]))
    excesses = np.column_stack([draws["leverage"], draws["trend"]]) - 1
    return np.asarray(np.hstack([logs, excesses]).mean(axis=0), np.float64)


def _draw_ratios(seen: StructArray, count: int, random: np.random.Generator) -> Floats:
    """Each squared return over its measure is taken as the ratio times a chi-square.

    Intervals weigh by their size, as they do in a sum. Without a measure the ratio is 1.
    """
    measured = seen[np.isfinite(seen["ratio"])]
    if not len(measured):
        return np.ones(count)
    weights = np.minimum(measured["size"], _LARGEST_SIZE)
    returns = weights.sum() ** 2 / (weights @ weights)
    mean = np.average(np.minimum(measured["ratio"], _LARGEST_RATIO), weights=weights)
    prior = _RATIO_PRIOR_COUNTS
    degrees = prior + returns
    totals = prior + returns * mean
    log_evidence = gammaln(degrees / 2) - gammaln(prior / 2)
    log_evidence += (prior * np.log(prior) - degrees * np.log(totals)) / 2
    chosen = random.choice(len(prior), count, p=softmax(log_evidence))
    return np.asarray(totals[chosen] / random.chisquare(degrees[chosen]))
