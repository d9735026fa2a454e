"""Stochastic volatility of several series.

`paths` and `dynamics` sample autoregressive log variances under any likelihood. On them stand the
factor model (`factor`), the copula model (`copula`) and the dynamic correlation (`correlated`).
"""
