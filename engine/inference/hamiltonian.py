"""The trajectory of Hamiltonian Monte Carlo, for an energy that is split in two parts.

Each part has a flow that can be followed exactly. A leap of size e follows the outer flow for
e / 2, the inner one for e, and the outer one for e / 2 again. That is reversible and keeps volume,
so the end is accepted with probability exp(-change in energy).

    sampler                      outer flow                      inner flow
    `sv.chain`, `log_variances`  `rotate`                        kick by the remainder's gradient
    `multivariate.paths`         kick by the density's gradient  drift under the kinetic energy

The second is the usual leapfrog, and the first is that of Shahbaba, Lan, Johnson and Neal (2014).
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, higher_order

System = TypeVar("System")
Number = TypeVar("Number", float, Floats)  # An array holds one for each independent series.


class _Phase(Protocol):
    @property
    def noise(self) -> Floats: ...

    @property
    def momentum(self) -> Floats: ...


@higher_order
def leapfrog(
    outer: Callable[[System, Number], Number],
    inner: Callable[[System, Number], None],
    system: System,
    step: Number,
    leaps: int,
) -> Number:
    """Move `system` in place by `leaps` leaps. Returns the rise in the outer part of the energy.

    Each flow takes the system and a time. `outer` returns its part of the energy, which it keeps.
    """
    before = outer(system, 0.5 * step)
    after = before
    for leap in range(leaps):
        inner(system, step)
        after = outer(system, step if leap < leaps - 1 else 0.5 * step)
    return after - before


@fast_kernel
def rotate(trajectory: _Phase, angle: float) -> float:
    """The flow of the Gaussian energy (z'z + p'p) / 2. Returns that energy."""
    noise = trajectory.noise
    momentum = trajectory.momentum
    cos = math.cos(angle)
    sin = math.sin(angle)
    energy = 0.0
    for i in range(len(noise)):
        z = noise[i]
        p = momentum[i]
        noise[i] = cos * z + sin * p
        momentum[i] = cos * p - sin * z
        energy += z * z + p * p
    return 0.5 * energy
