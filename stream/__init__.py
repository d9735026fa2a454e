"""The running monitor: intervals, models, refits, alerts and sinks."""
