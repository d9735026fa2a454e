"""The latest values, for people and for Prometheus."""
