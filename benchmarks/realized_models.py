"""Miller Lira's (2012, 3.4) Models 0 to 2 on real markets, in and out of sample.

    python benchmarks/realized_models.py [odds] [forecasts] [vix] [--refit-every N]

odds       Table 3.17: the odds of Model 0 against Model 1, on the euro, FTSE 100 and S&P 500
forecasts  Tables 3.19 and 3.20: how often a later return falls outside its 95% interval
vix        Table 3.27, and the odds of Figure 3.13: realized against implied volatility

Model 0 has returns alone. Model 1 takes the log of a series as a regressor, and Model 2 takes the
series as a measure. The indices have leverage, as in the thesis.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from volmon.engine import SvPriors, fit_sv
from volmon.engine.api.sv.data import make_sample, make_spec
from volmon.engine.api.sv.priors import engine_priors
from volmon.engine.backtest.coverage import kupiec
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.rng import derive_key, new_rng
from volmon.engine.risk.forecast import forecast
from volmon.engine.sv.fit import fit, typical_size
from volmon.engine.sv.hessian.sampler import tuned_chain
from volmon.engine.sv.plan import Plan

DAILY = Path(__file__).resolve().parents[2] / "shared/data/daily"
PERIOD = slice("2006-01-02", "2009-03-01")
FIRST_FORECAST = "2008-01-02"
FIRST_VIX_FORECAST = "2008-07-15"
FLAT = SvPriors(phi=(1, 1))
PARTICLES = 4096
DAYS_AHEAD = (1, 5)
MISS_RATE = 0.05
# The thesis's normal-gamma prior for the regression of the log variance (3.2.3).
PRIOR_DEGREES = 10
PRIOR_VARIANCE = 0.01
PRIOR_SPREAD = 100

LOG_ODDS = {"euro": -9.70, "FTSE": -138.65, "S&P": -38.97}
# The percent of returns outside the interval, one day and one week ahead.
HIT_RATES = {
    "euro": {"M0": (8.72, 8.88), "M1-RV": (6.71, 7.82), "M2-RV": (5.70, 7.82)},
    "FTSE": {"M0": (7.38, 3.37), "M1-RV": (5.17, 0.00), "M2-RV": (4.43, 4.49)},
    "S&P": {"M0": (7.07, 1.79), "M1-RV": (6.72, 1.79), "M2-RV": (6.05, 3.58)},
}
VIX_HIT_RATES = {
    "M0": (7.01, 1.96),
    "M2-RV": (7.01, 5.88),
    "M2-VIX": (6.37, 3.92),
    "M2-RV-VIX": (5.10, 3.27),
}
VIX_MEANS = {
    "M2-RV": {"phi": 0.979, "sigma": 0.273, "rho": -0.543, "c": 0.965, "tau": 0.415},
    "M2-VIX": {"phi": 0.994, "sigma": 0.137, "rho": 0.090, "c": 0.811, "tau": 0.073},
    "M2-RV-VIX": {"phi": 0.995, "sigma": 0.133, "rho": 0.063}
    | {"c1": 0.958, "tau1": 0.566, "c2": 0.813, "tau2": 0.076},
}


class Market(NamedTuple):
    table: pd.DataFrame  # the column `return`, and the daily variances RV and perhaps VIX
    leverage: bool

    def inputs(self, name, rows=slice(None)):
        """The arguments of `fit_sv` for a model named as in M2-RV-VIX."""
        kind, *series = name.split("-")
        table = self.table[rows]
        return {
            "returns": table["return"],
            "model": "realized-" * (kind == "M2") + "sv" + "-leverage" * self.leverage,
            "measures": table[series] if kind == "M2" else None,
            "regressors": np.log(table[series]) if kind == "M1" else None,
        }


def load_markets(folder):
    def read(name):
        return pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True)

    def market(columns, leverage):
        return Market(pd.DataFrame(columns).dropna(subset="return")[PERIOD], leverage)

    def from_library(name):
        return {"return": library[f"{name}.Returns"], "RV": library[f"{name}.Realized.Kernel"]}

    library = read("oxfordman_v01_1996_2009")
    index = read("oxfordman_spx_2000_2019")
    index_columns = {
        "return": np.log(index["close_price"]).diff(),
        "RV": index["rk_th2"],  # This file's Parzen kernel is far noisier from day to day.
        "VIX": (read("vix_daily")["CLOSE"] / 100) ** 2 / 252,
    }
    return {
        "euro": market(from_library("USD.Euro"), False),
        "FTSE": market(from_library("FTSE.100"), True),
        "S&P": market(index_columns, True),
    }


def prepare(inputs):
    sample = make_sample(inputs["returns"], inputs["measures"], inputs["regressors"], demean=True)
    spec = make_spec(inputs["model"], 1, sample)
    return sample, spec, engine_priors(FLAT, spec)


def log_evidence(inputs, draws):
    """The log marginal likelihood and its standard error, with HESSIAN importance sampling.

    It leaves out a constant that Models 0 and 1 share.
    """
    sample, spec, priors = prepare(inputs)
    data = sample.observations
    data = data._replace(returns=data.returns / typical_size(data.returns))
    if spec.regressors:
        data = data._replace(regressors=stats.zscore(data.regressors, nan_policy="omit"))
    chain, target, _ = tuned_chain(spec, priors, data, Plan(0, 0))
    law = stats.multivariate_t(chain.centre, 1.5 * chain.covariance, df=4, seed=0)
    positions = law.rvs(draws)
    rng = new_rng(0)
    posteriors = map(target.given, positions)
    logs = np.array([-np.inf if p is None else p.draw(rng).log_weight for p in posteriors])
    logs -= law.logpdf(positions)
    logs += spec.regressors * stats.norm.logpdf(0, scale=priors.b_sd)
    weights = np.exp(logs - logs.max())
    return logsumexp(logs) - np.log(draws), stats.sem(weights) / weights.mean()


def averaged_ordinates(inputs, draws):
    """The thesis's estimator: b's Student-t density at zero given a path, averaged over paths.

    Its prior is hers, but the paths are from our fit. It is far too low if zero is out of their
    reach. Returns the log odds, and the share of the average that one path gave.
    """
    sample, spec, priors = prepare(inputs)
    paths = fit(spec, sample.observations, priors, Plan(draws, 0, paths=min(draws, 5000))).paths
    drivers = inputs["regressors"].iloc[:-1, 0].ffill().to_numpy()
    degrees = PRIOR_DEGREES + len(drivers)
    logs = []
    for h in paths:
        design = np.column_stack([drivers, h[:-1], np.ones(len(drivers))])
        spread = np.linalg.inv(design.T @ design + np.eye(3) / PRIOR_SPREAD)
        means = spread @ design.T @ h[1:]
        variance = (PRIOR_DEGREES * PRIOR_VARIANCE + h[1:] @ (h[1:] - design @ means)) / degrees
        logs.append(stats.t.logpdf(0, degrees, means[0], np.sqrt(variance * spread[0, 0])))
    prior = stats.t.logpdf(0, PRIOR_DEGREES, scale=np.sqrt(PRIOR_VARIANCE * PRIOR_SPREAD))
    return logsumexp(logs) - np.log(len(logs)) - prior, np.exp(max(logs) - logsumexp(logs))


def odds(markets, options):
    for name, market in markets.items():
        found = fit_sv(**market.inputs("M1-RV"), priors=FLAT, draws=options.draws)
        means = found.to_pandas().mean().round(3).to_dict()
        print(f"{name}: {len(market.table)} returns, {means}", *found.warnings)
        print(found.odds().round(2).to_string(), f"\nthesis: {LOG_ODDS[name]}")
        plain = market._replace(leverage=False)
        nested, full = (log_evidence(plain.inputs(m), options.draws) for m in ("M0", "M1-RV"))
        check = f"{nested[0] - full[0]:.2f} ± {np.hypot(nested[1], full[1]):.2f}"
        print(f"without leverage, by importance sampling: {check}")
        value, share = averaged_ordinates(plain.inputs("M1-RV"), options.draws)
        print(f"and by averaged ordinates: {value:.1f}, {share:.0%} from one path\n", flush=True)


def judge_return(cloud, value, days, key):
    """Whether a return so many days ahead is outside its interval, and its log density."""
    twin = ParticleFilter(cloud.level, cloud.table, cloud.states)
    twin.skip(days - 1, key)
    ahead = forecast(twin, np.ones(1), np.zeros(1), np.array([1]), np.array([1 - MISS_RATE / 2]))
    unknown = np.full(twin.spec.measures, np.nan)
    regressors = np.full(twin.spec.regressors, np.nan)
    return abs(value) > ahead.var[0, 0], twin.step(value, unknown, unknown, key + 1, regressors)


def out_of_sample(market, name, first_day, options):
    """A row for each forecast, which has seen only the days before `origin`."""
    whole = market.inputs(name)
    dates = market.table.index
    none = np.zeros((len(dates), 0))
    logs = none if whole["measures"] is None else np.log(whole["measures"].to_numpy())
    regressors = none if whole["regressors"] is None else whole["regressors"].to_numpy()
    rows = []
    problems = 0
    for known in range(dates.searchsorted(first_day), len(dates), options.refit_every):
        sample, spec, priors = prepare(market.inputs(name, slice(known)))
        found = fit(spec, sample.observations, priors, Plan(options.draws, known))
        problems += bool(found.problem)
        cloud = ParticleFilter.start(spec, found.draws, PARTICLES, known)
        returns = whole["returns"].to_numpy() - sample.mean
        for t in range(known, min(known + options.refit_every, len(dates))):
            for days in (days for days in DAYS_AHEAD if t + days <= len(dates)):
                judged = judge_return(cloud, returns[t + days - 1], days, derive_key(t, days))
                rows.append((days, dates[t], *judged))
            measures = logs[t] - sample.offsets
            cloud.step(returns[t], measures, np.zeros(spec.measures), derive_key(t), regressors[t])
    if problems:
        print(f"{name}: {problems} fits mixed badly")
    return pd.DataFrame(rows, columns=["days", "origin", "hit", "score"]).set_index("days")


def print_hit_rates(title, tables, published, first_day):
    """The gain is in the log density of a return, over Model 0's."""
    for place, days in enumerate(DAYS_AHEAD):
        rows = {m: table[table["origin"] >= first_day].loc[days] for m, table in tables.items()}
        print(f"{title}, {days} ahead: {len(rows['M0'])} forecasts")
        for name, theirs in published.items():
            hits = rows[name]["hit"].to_numpy()
            gains = rows[name]["score"].to_numpy() - rows["M0"]["score"].to_numpy()
            # Forecasts that overlap are dependent, so the error comes from sums over a fortnight.
            sums = np.add.reduceat(gains - gains.mean(), np.arange(0, len(gains), 10))
            print(
                f"  {name:10} {hits.mean():6.1%} (p = {kupiec(hits, MISS_RATE):.2f})",
                f" thesis {theirs[place]:.1f}%",
                f" gain {gains.mean():+.3f} ± {np.linalg.norm(sums) / len(gains):.3f}",
                flush=True,
            )


def forecasts(markets, options):
    for title, market in markets.items():
        names = HIT_RATES[title] | (VIX_HIT_RATES if "VIX" in market.table else {})
        tables = {name: out_of_sample(market, name, FIRST_FORECAST, options) for name in names}
        print_hit_rates(title, tables, HIT_RATES[title], FIRST_FORECAST)
        if "VIX" in market.table:
            print_hit_rates(f"{title} in the crisis", tables, VIX_HIT_RATES, FIRST_VIX_FORECAST)


def vix(markets, options):
    market = markets["S&P"]
    for name, published in VIX_MEANS.items():
        found = fit_sv(**market.inputs(name), priors=FLAT, draws=options.draws)
        print(name, *found.warnings)
        for parameter, row in found.summary().loc[list(published)].iterrows():
            ours = f"{row['mean']:.3f} ({row['5%']:.3f}, {row['95%']:.3f})"
            print(f"  {parameter:6} {ours}  thesis {published[parameter]:.3f}")
    for last_day in options.odds_on:
        inputs = market.inputs("M1-RV-VIX", slice(last_day))
        found = fit_sv(**inputs, priors=FLAT, draws=options.draws)
        print(f"The odds for dropping one series of the two, up to {last_day}", *found.warnings)
        print(found.odds().round(2).to_string(), flush=True)


def main():
    parts = {part.__name__: part for part in (odds, forecasts, vix)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)}; all by default")
    parser.add_argument("--draws", type=int, default=50_000)
    parser.add_argument("--refit-every", type=int, default=1, help="days; a filter runs between")
    parser.add_argument("--odds-on", nargs="*", default=[FIRST_VIX_FORECAST, PERIOD.stop])
    parser.add_argument("--data", type=Path, default=DAILY)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.filterwarnings("ignore", "The chain", UserWarning)  # They are printed instead.
    markets = load_markets(options.data)
    for name in options.parts or parts:
        began = time.process_time()
        parts[name](markets, options)
        print(f"{name}: {time.process_time() - began:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
