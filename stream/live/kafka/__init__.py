"""A worker in a Kafka consumer group, which commits each partition exactly once."""
