"""JSON ticks from bytes to columns, in compiled code."""
