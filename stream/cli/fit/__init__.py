"""The commands `volmon fit` and `volmon compare`."""
