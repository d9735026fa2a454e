"""The synchronous core: ticks in, messages out."""
