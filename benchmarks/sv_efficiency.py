"""Effective draws a second of the worst parameter, beside R's stochvol if it is installed.

    python benchmarks/sv_efficiency.py [joint] [mixture] [stochvol] [refit]

Each draws 10,000 after 1,000 on the dollar's 3,139 daily returns against the euro, on one core.
Times are CPU time with the burn-in, and one estimator of effective size scores all the draws.
"""

import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from volmon.engine.inference.diagnostics import effective_size
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import fit
from volmon.engine.sv.model import MODELS, Observations
from volmon.engine.sv.plan import Plan
from volmon.engine.sv.priors import Priors
from volmon.engine.sv.refit import refit

RATES = Path(__file__).resolve().parents[2] / "shared/data/daily/exrates.csv.gz"
PEERS = {
    "sv": "svsample",
    "sv-t": "svtsample",
    "sv-leverage": "svlsample",
    "sv-t-leverage": "svtlsample",
}
SCRIPT = """
y <- scan("stdin", quiet = TRUE); set.seed(1); library(stochvol)
seconds <- system.time(f <- {}(y, draws = 10000, burnin = 1000, priorphi = c(20, 1.5),
    keeptime = "last", quiet = TRUE))[["user.self"]]
write.csv(cbind(as.matrix(para(f))[, sampled_parameters(f)], seconds), row.names = FALSE)
"""


def ours(method: str, model: str, returns: Floats) -> tuple[float, float]:
    data = Observations(returns, np.zeros((len(returns), 0)), np.zeros((len(returns), 0)))
    fit(MODELS[model], data, Priors(), Plan(100, 0, (20,), method=method))  # compiles
    began = time.process_time()
    found = fit(MODELS[model], data, Priors(), Plan(10_000, 1, method=method))
    return found.min_ess, time.process_time() - began


def stochvol(model: str, returns: Floats) -> tuple[float, float] | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", SCRIPT.format(PEERS[model])]
    text = "\n".join(map(str, returns))
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    if result.returncode:
        return None
    draws = pd.read_csv(io.StringIO(result.stdout))
    seconds = draws.pop("seconds")[0]
    return min(effective_size(draws[name].to_numpy()) for name in draws), seconds


def warm_refits() -> None:
    random = np.random.default_rng(0)
    length = 2390
    h = -14 + sum(
        lfilter([sd], [1, -phi], random.normal(size=length))
        for phi, sd in [(0.99, 0.08), (0.8, 0.2)]
    )
    returns = np.exp(h / 2) * random.standard_t(8, length)
    logs = (h + random.normal(0, 0.75, length))[:, None]
    first, second = (
        Observations(returns[rows], logs[rows], np.full((2000, 1), 0.49))
        for rows in (slice(2000), slice(-2000, None))
    )
    for scales in (1, 2):
        spec = MODELS["realized-sv-t"]._replace(scales=scales)
        warm = refit(spec, first, None, 256, 0).warm
        began = time.process_time()
        sizes = [refit(spec, second, warm, 256, key).min_ess for key in range(9)]
        seconds = (time.process_time() - began) / len(sizes)
        print(
            f"warm refit, {scales} scales: median {np.median(sizes):.0f} effective, {seconds:.2f} s"
        )


def main(parts: list[str]) -> None:
    if "refit" in parts:
        warm_refits()
    returns = 100 * np.diff(np.log(pd.read_csv(RATES)["USD"].to_numpy()))
    returns -= returns.mean()
    for model in PEERS:
        for name in (part for part in parts if part != "refit"):
            found = stochvol(model, returns) if name == "stochvol" else ours(name, model, returns)
            if found is None:
                print("stochvol is not installed")
                continue
            size, seconds = found
            line = f"{size:.0f} effective in {seconds:.1f} s: {size / seconds:.1f} a second"
            print(f"{model:14} {name:9} {line}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["refit", "joint", "mixture", "stochvol"])
