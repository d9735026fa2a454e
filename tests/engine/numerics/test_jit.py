import os
import subprocess
import sys

FILTER_A_SERIES = """
import hashlib
import numpy as np
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.sv.model import MODELS
from volmon.engine.sv.refit import starting_draws

spec = MODELS["realized-sv-t"]
running = ParticleFilter.start(spec, starting_draws(spec, 0.0, 64, 1), 1024, 2)
densities = [
    running.step(log_return, np.array([log_return / 2]), np.array([0.1]), key)
    for key, log_return in enumerate(np.random.default_rng(0).standard_normal(300))
]
print(hashlib.sha256(running.states.tobytes() + np.array(densities).tobytes()).hexdigest())
"""


def test_fresh_and_cached_kernels_give_the_same_bits(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FILTER_A_SERIES]
    fresh = subprocess.check_output(command, env=environment)
    assert list(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output(command, env=environment) == fresh
