"""Live sources of ticks: Kafka, MQTT and exchanges' websockets."""
