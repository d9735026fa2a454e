"""Particle filters for stochastic volatility. `particle` holds the one that runs live."""
