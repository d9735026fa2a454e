"""Simulated markets, for the demo, the tests and the studies."""
