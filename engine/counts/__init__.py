"""Counts of ticks as Poisson, with latent log intensities (Miller Lira 2012, 1.5)."""
