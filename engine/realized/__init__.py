"""Realized measures of variance, and the sampling grids they are computed on."""
