"""The public fits of multivariate stochastic volatility models."""
