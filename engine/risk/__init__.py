"""VaR and expected shortfall from a filter. `forecast` is the entry point."""
