"""The default live model: realized SV with a burst, several time scales, leverage and gaps.

`model` gives the equations, and `pooled` the parameters that all markets share. `filter` follows a
symbol, `refit` adapts the parameters to it, and `forecast` projects it to every horizon.
"""
