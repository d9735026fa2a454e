"""Every output except the Kafka transaction."""
