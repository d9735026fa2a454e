"""Stochastic-volatility models and their samplers."""
