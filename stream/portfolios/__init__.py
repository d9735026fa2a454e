"""Portfolios: a second stage, which takes what their holdings' monitors found.

`records` pass between the stages, and `alignment` lines them up by interval. `portfolio` makes one
portfolio's messages from its `positions`, `returns` and `forecasts`. `stage` holds all the
portfolios of a monitor.
"""
