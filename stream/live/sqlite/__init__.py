"""Running without a Kafka source: ticks, state and outputs pass through one SQLite file."""
