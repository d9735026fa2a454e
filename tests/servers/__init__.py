"""Real servers on loopback, on free ports."""
