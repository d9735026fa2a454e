import numpy as np
import pytest
from scipy import stats

from volmon.engine.numerics import rng


def sample(draw, *parameters, size=40_000):
    generator = rng.new_rng(rng.derive_key("sample"))
    return np.array([draw(generator, *parameters) for _ in range(size)])


@pytest.mark.parametrize(
    ("draw", "parameters", "law"),
    [
        (rng.uniform, (), stats.uniform()),
        (rng.normal, (), stats.norm()),
        (rng.gamma, (0.3,), stats.gamma(0.3)),
        (rng.gamma, (7.5,), stats.gamma(7.5)),
        (rng.beta, (2.0, 0.7), stats.beta(2.0, 0.7)),
    ],
)
def test_draws_follow_their_distribution(draw, parameters, law):
    assert stats.kstest(sample(draw, *parameters), law.cdf).pvalue > 1e-4


def test_normal_tail_beyond_the_ziggurat_has_its_mass():
    size = 1_000_000
    expected = 2 * stats.norm.sf(3.7) * size
    assert abs((abs(sample(rng.normal, size=size)) > 3.7).sum() - expected) < 4 * expected**0.5


def test_keys_depend_on_every_part():
    keys = {rng.derive_key(*parts) for parts in [(0, "A", 1), (1, "A", 1), (0, "B", 1), (0, "A1")]}
    assert len(keys) == 4
