"""Whether the hot loops vectorise: python -m benchmarks.vectors

Compiles afresh, and counts the arithmetic on vectors in each kernel's optimised LLVM code.
"""

import os
import re
import sys
import tempfile

os.environ["NUMBA_CACHE_DIR"] = (_CACHE := tempfile.TemporaryDirectory()).name

from tests.stream.driving import SECOND, batch, replay, walk
from volmon.engine.dpm import mixture, moving_average
from volmon.engine.filters import proposal, resampling
from volmon.engine.risk import mixture as risk_mixture

HOT = [
    proposal.propagate,
    proposal.condition_on_measures,
    proposal.add_return_density,
    resampling.exponentiate,
    risk_mixture.convolve,
    risk_mixture._tail,
    mixture.fill_densities,
    mixture.draw_precisions,
    moving_average._weighted_product,
]
VECTOR = re.compile(r"= (?:fmul|fadd|fsub|fdiv)[a-z ]*<(\d+) x (?:float|double)>")

if __name__ == "__main__":
    replay(batch(*walk(3000, SECOND)))
    found = {k.__name__: VECTOR.findall("".join(k.inspect_llvm().values())) for k in HOT}
    for name, lanes in found.items():
        print(
            f"{name:20}{len(lanes):5} operations on up to {max(map(int, lanes), default=1)} lanes"
        )
    sys.exit(not all(found.values()))
