"""The episodes of the `regime_change` alert on SPY's minute bars from July 2019 to June 2020.

Run `python -m benchmarks.regime_alert`.
"""

from itertools import zip_longest

from benchmarks.trading_days import DATA, print_table
from volmon.stream import replay


def main() -> None:
    bars = DATA / "bars_1min/SPY_2019-07_2020-06.parquet"
    alerts = replay(bars, calendar="XNYS", regimes={}, progress=False).alerts
    changes = alerts[alerts["rule"] == "regime_change"]
    days = changes["at"].dt.strftime("%Y-%m-%d")
    fired = days[changes["state"] == "firing"]
    resolved = days[changes["state"] == "resolved"]
    episodes = zip_longest(fired, resolved, fillvalue="still firing")
    print_table(f"{len(fired)} episodes", ["fires", "resolves"], episodes)


if __name__ == "__main__":
    main()
