"""A monitor's state as keyed records, which Kafka and SQLite store alike."""
