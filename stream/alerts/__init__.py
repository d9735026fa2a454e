"""Alert rules and their episodes."""
