"""The priors of an offline fit, as a user sets them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from volmon.engine.sv.model import Spec
from volmon.engine.sv.priors import Priors
from volmon.engine.sv.smoother import MAX_SCALES

Pair = tuple[float, float]

_STANDARD = Priors()
_UNIFORM = (1.0, 1.0)
_SMALLEST = 1e-6
_LARGEST = 1e6
_FORMS = {
    "mu": "a positive standard deviation",
    "b": "a positive standard deviation",
    **dict.fromkeys(("phi", "rho", "kappa"), "the two positive shapes of a Beta distribution"),
    **dict.fromkeys(("sigma", "nu", "delta", "tau"), "a Gamma's positive shape and rate"),
    **dict.fromkeys(("a", "c"), "a mean and a positive standard deviation"),
}


@dataclass(frozen=True, kw_only=True)
class SvPriors:
    """Independent priors. They act on returns divided by their typical size, so hold in any units.

    `phi` and `sigma` take one pair for every time scale, or a list with a pair for each. Unless
    set, the slowest phi has stochvol's Beta(20, 1.5), which expects persistence; faster scales, and
    a scale that regressors move, are uniform. The scales are always ordered by phi. With
    `ordered_sigmas`, a slower scale also has smaller shocks (Molina, Han and Fouque 2003, 2.4).
    """

    mu: float = _STANDARD.mu_sd  # Normal: sd, around the returns' typical log variance
    phi: Pair | Sequence[Pair] | None = None  # (phi + 1) / 2: Beta
    sigma: Pair | Sequence[Pair] = _STANDARD.sigma[0]  # sigma^2: Gamma(shape, rate)
    nu: Pair = _STANDARD.nu  # nu - 2: Gamma(shape, rate)
    rho: Pair = _STANDARD.rho  # (rho + 1) / 2: Beta
    kappa: Pair = _STANDARD.kappa  # Beta
    delta: Pair = _STANDARD.delta  # delta^2: Gamma(shape, rate)
    b: float = _STANDARD.b_sd  # Normal: sd around zero, per standard deviation of the regressor
    a: Pair = _STANDARD.a  # Normal(mean, sd), from the measure's own typical level
    c: Pair = (1.0, 1.0)  # Normal(mean, sd): wide, as an outside series need not be a variance
    tau: Pair = _STANDARD.tau  # tau^2: Gamma(shape, rate)
    ordered_sigmas: bool = False  # cuts the prior to sigma_1 < sigma_2 < sigma_3

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if name != "phi" or self.phi is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name)))


def engine_priors(priors: SvPriors | None, spec: Spec) -> Priors:
    priors = SvPriors() if priors is None else priors
    if not isinstance(priors, SvPriors):
        raise TypeError(f"priors must be an SvPriors, such as SvPriors(phi=(5, 1.5)): got {priors}")
    slowest = _UNIFORM if spec.regressors else _STANDARD.phi[0]
    phi = priors.phi or (slowest, _UNIFORM, _UNIFORM)[: spec.scales]
    same = ("nu", "rho", "kappa", "delta", "a", "c", "tau", "ordered_sigmas")
    return Priors(
        phi=_by_scale("phi", phi, spec.scales),
        sigma=_by_scale("sigma", priors.sigma, spec.scales),
        mu_sd=priors.mu,
        b_sd=priors.b,
        **{name: getattr(priors, name) for name in same},
    )


def _checked(name: str, value: Any) -> Any:
    """The value as plain floats, so that the kernels see one signature."""
    if name == "ordered_sigmas":
        if np.ndim(value) or value not in (False, True):
            raise ValueError(f"ordered_sigmas takes 1 or 0, for true or false: got {value!r}.")
        return bool(value)
    shapes: list[tuple[int, ...]] = [()] if name in ("mu", "b") else [(2,)]
    if name in ("phi", "sigma"):
        shapes += [(scales + 1, 2) for scales in range(MAX_SCALES)]
    try:
        numbers = np.array(value, np.float64)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in shapes:
        raise ValueError(f"The prior of {name} takes {_FORMS[name]}: got {value!r}.")
    positive = numbers[1] if name in ("a", "c") else numbers
    if not (np.all(positive >= _SMALLEST) and np.all(np.abs(numbers) <= _LARGEST)):
        raise ValueError(
            f"The prior of {name} takes {_FORMS[name]}, from {_SMALLEST:g} to {_LARGEST:g} in "
            f"size: got {value!r}."
        )
    if numbers.ndim == 2:
        return tuple(map(tuple, numbers.tolist()))
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)


def _by_scale(name: str, value: Any, scales: int) -> tuple[Pair, ...]:
    if np.ndim(value) == 1:
        return (value,) * MAX_SCALES
    if len(value) != scales:
        raise ValueError(
            f"The prior of {name} lists {len(value)} time scales and the model has {scales}: "
            "give one pair for all, or one for each."
        )
    return (*value, *[value[-1]] * (MAX_SCALES - scales))
