"""What is learned online beside a filter: the time of day, and corrections to its forecasts.

`calibrator` applies two kinds of correction. `tails` moves the quantiles until their breach rates
are right. The scale is corrected by `patterns` and `recurring_gaps` for the multiscale model, and
by `regression` on `signals` for the models with few time scales and for portfolios.
"""
