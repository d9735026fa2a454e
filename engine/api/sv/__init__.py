"""The public fits of stochastic volatility models."""
