"""The units of several series change no answer, and each prior sees the units that it is for."""

import numpy as np
import pandas as pd
import pytest

from tests.marks import slow
from volmon.engine import fit_counts, fit_msv

pytestmark = pytest.mark.filterwarnings("ignore:.*The chain")


def percent(length):
    random = np.random.default_rng(0)
    return pd.DataFrame(1.5 * random.normal(size=(length, 2)) + random.normal(size=(length, 1)))


@pytest.mark.parametrize("model", ["msv", "dcsv", *slow("msv-t-jumps", "copula")])
def test_fractions_and_percent_give_the_same_answer(model):
    large, small = (fit_msv(percent(80) / unit, model, draws=100) for unit in (1, 100))
    expected = large.summary()
    found = small.summary()["mean"]
    found[found.index.str.startswith("mu[")] += 2 * np.log(100)
    found[found.index.str.startswith("b[" if model == "copula" else "delta[")] *= 100
    # The two chains share their random numbers, so only rounding parts them.
    assert (np.abs(found - expected["mean"]) < 0.05 * expected["sd"]).all()


def test_the_level_of_dcsv_is_drawn_toward_one_percent():
    calm, wild = (
        fit_msv(percent(60) * size, "dcsv", draws=300).summary()["mean"].filter(like="mu[")
        for size in (0.0025, 0.025)
    )
    # A prior that followed the returns' size would leave exactly 2 log 10 between them.
    assert (wild - calm < 2 * np.log(10) - 0.15).all()


@pytest.mark.slow
def test_the_units_of_exposure_move_only_the_level_of_counts():
    random = np.random.default_rng(0)
    counts = random.poisson(np.exp(2 + np.sin(np.arange(150) / 5) + random.normal(0, 0.2, 150)))
    one, hundred = (fit_counts(counts, exposure=np.full(150, x)).summary() for x in (1, 100))
    gaps = hundred["mean"] - one["mean"] + [np.log(100), 0, 0]
    assert (np.abs(gaps) < 0.05 * one["sd"]).all()
