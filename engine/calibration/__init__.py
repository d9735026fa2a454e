"""Online corrections to the filter's forecasts, learned from how earlier ones fared.

`signals` summarises the recent past, `scale` regresses the forecasts' errors on that, `tails`
tracks the quantiles that remain, and `calibrator` matches each forecast with its outcome.
"""
