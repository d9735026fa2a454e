"""The public functions of `volmon.engine`, which check their input and accept pandas objects."""
