"""Time the live filter and its forecasts, beside a plain numba filter and `particles`.

Run `python benchmarks/filter_step.py`. Figures are CPU time, the best of five passes, with the
call from Python included. `particles` is timed if it is installed.
"""

import importlib
import importlib.util
import math
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.arrays import Floats
from volmon.engine.risk.forecast import NEXT_INTERVAL, forecast
from volmon.engine.sv.model import MODELS, Draws, Spec

PARTICLES = 1024
STEPS = 2000
MU = -14.0
PHI = 0.97
SIGMA = 0.2
NU = 8.0
TAU = 0.4
SD = SIGMA / math.sqrt(1 - PHI**2)


def simulate() -> tuple[Floats, Floats]:
    """Returns and log measures."""
    shocks, errors, noise = np.random.default_rng(0).standard_normal((3, STEPS))
    h = MU + np.convolve(SIGMA * shocks, PHI ** np.arange(STEPS))[:STEPS]
    return np.exp(h / 2) * errors, h + TAU * noise


def start(spec: Spec) -> ParticleFilter:
    one = np.ones(256)
    by_scale = np.ones((256, spec.scales))
    by_measure = np.ones((256, spec.measures))
    state = SD * np.random.default_rng(1).standard_normal(by_scale.shape)
    dynamics = MU * one, PHI * by_scale, SIGMA * by_scale, NU * one
    draws = Draws(*dynamics, 0 * by_measure, by_measure, TAU * by_measure, state)
    if spec.leverage:
        draws = draws._replace(rho=0 * by_scale, error=0 * one)
    if spec.jumps:
        draws = draws._replace(kappa=0.005 * one, delta=0.004 * one)
    return ParticleFilter.start(spec, draws, PARTICLES, key=0)


def run_volmon(spec: Spec, returns: Floats, log_measures: Floats) -> float:
    live = start(spec)
    known = np.zeros(spec.measures)
    measures = np.repeat(log_measures[:, None], spec.measures, axis=1)
    return sum(live.step(returns[t], measures[t], known, t) for t in range(STEPS))


@numba.njit  # type: ignore[untyped-decorator]
def run_plain(returns: Floats) -> float:
    """The textbook bootstrap filter for basic SV, with no Python between its steps."""
    h = MU + SD * np.random.standard_normal(PARTICLES)
    moved = np.empty(PARTICLES)
    cumulative = np.empty(PARTICLES)
    likelihood = 0.0
    for r in returns:
        total = 0.0
        for i in range(PARTICLES):
            moved[i] = MU + PHI * (h[i] - MU) + SIGMA * np.random.standard_normal()
            total += math.exp(-0.5 * (moved[i] + r * r * math.exp(-moved[i])))
            cumulative[i] = total
        offset = np.random.random()
        ancestor = 0
        for i in range(PARTICLES):
            while cumulative[ancestor] < (i + offset) / PARTICLES * total:
                ancestor += 1
            h[i] = moved[ancestor]
        likelihood += math.log(total / PARTICLES / math.sqrt(2 * math.pi))
    return likelihood


def run_particles(returns: Floats) -> float:
    peer = importlib.import_module("particles")
    models = importlib.import_module("particles.state_space_models")
    model = models.Bootstrap(ssm=models.StochVol(mu=MU, rho=PHI, sigma=SIGMA), data=returns)
    smc = peer.SMC(fk=model, N=PARTICLES)
    smc.run()
    return float(smc.logLt)


def seconds(work: Callable[[], object], calls: int = 1) -> float:
    work()
    passes = []
    for _ in range(5):
        began = time.process_time()
        for _ in range(calls):
            work()
        passes.append((time.process_time() - began) / calls)
    return min(passes)


def main() -> None:
    returns, log_measures = simulate()
    filters = {"plain numba, sv": partial(run_plain, returns)}
    if importlib.util.find_spec("particles"):
        filters["particles, sv"] = partial(run_particles, returns)
    else:
        print("`particles` is not installed, so it is left out.")
    specs = {name: MODELS[name] for name in ("sv", "realized-sv-t", "realized-sv-t-leverage-jumps")}
    for name, spec in (specs | {"realized-sv-t, 3 scales": Spec(3, True, 1)}).items():
        filters[f"volmon, {name}"] = partial(run_volmon, spec, returns, log_measures)
    print(f"{'filter':38}{'ns a particle-step':>20}{'log likelihood':>16}")
    for name, run in filters.items():
        print(f"{name:38}{seconds(run) / STEPS / PARTICLES * 1e9:20.1f}{run():16.1f}")

    spec = MODELS["realized-sv-t"]
    levels = np.array([0.95, 0.975, 0.99])
    live = start(spec)
    calls: dict[str, Callable[[], object]] = {"start": partial(start, spec)}
    calls["variance"] = live.variance
    for hour, day in (12, 78), (12, 288), (60, 1440):
        arguments = np.ones(day), np.zeros(day), np.array([NEXT_INTERVAL, hour, day]), levels
        calls[f"forecast of 1, {hour} and {day}"] = partial(forecast, live, *arguments)
    print(f"\n{'call':34}{'us':>20}")
    for name, call in calls.items():
        print(f"{name:34}{seconds(call, 200) * 1e6:20.1f}")


if __name__ == "__main__":
    main()
