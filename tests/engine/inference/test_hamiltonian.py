"""The leapfrog on a pendulum, whose energy is p^2 / 2 - cos q."""

import math
from types import SimpleNamespace

import pytest

from volmon.engine.inference.hamiltonian import leapfrog


def kick(pendulum, time):
    pendulum.p -= time * math.sin(pendulum.q)
    return -math.cos(pendulum.q)


def drift(pendulum, time):
    pendulum.q += time * pendulum.p


def test_a_trajectory_is_retraced_with_the_momentum_reversed():
    pendulum = SimpleNamespace(q=1.0, p=0.5)
    rise = leapfrog(kick, drift, pendulum, 0.3, 5)
    pendulum.p *= -1
    assert leapfrog(kick, drift, pendulum, 0.3, 5) == pytest.approx(-rise)
    assert (pendulum.q, pendulum.p) == pytest.approx((1.0, -0.5))


def test_the_error_in_the_energy_falls_as_the_square_of_the_step():
    def error(leaps):
        pendulum = SimpleNamespace(q=1.0, p=0.0)
        return leapfrog(kick, drift, pendulum, 1 / leaps, leaps) + pendulum.p**2 / 2

    assert error(20) / error(40) == pytest.approx(4, rel=0.01)
