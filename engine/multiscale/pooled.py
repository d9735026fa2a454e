"""The parameters that all markets share. `python -m benchmarks.pool` estimates and prints them."""

from volmon.engine.multiscale.model import Burst, Pooled

POOLED = Pooled(
    half_lives=(1.16255, 12.9011, 282.499, 6647.01),
    sds=(0.139783, 0.169247, 0.370245, 0.68324),
    effects=(
        (-0.0193331, -0.0182615, -0.0137193, -0.00616036),
        (0.0253059, 0.0, 0.0132899, 0.0),
        (0.0610719, 0.0186885, 0.0136651, 0.0),
        (0.0, -0.00653665, 0.0, 0.00928323),
    ),
    ordinary_sd=0.330143,
    wide=Burst(chance=0.0484888, mean=0.352985, sd=0.806993),
    jump=Burst(chance=0.0284363, mean=0.568616, sd=1.15138),
    lasting=(0.52866, 0.39374, 0.0537676, 0.0235487),
    night_length=222.15,
    night_shocks=(1.0, 1.0, 0.038944, 0.467141),
    gap_leverage=(0.0, 0.0148141, -0.0841057, -0.0591896),
    gap_sd=0.502808,
    gap_jump=Burst(chance=0.0528542, mean=1.43193, sd=1.04692),
    gap_lasting=(0.0, 0.151323, 0.353274, 0.0443683),
    spreads=(0.6, 0.45, 0.2, 0.6, 0.2, 0.2, 0.6, 0.3),
)
