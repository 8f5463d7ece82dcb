"""What moves events: the embedded runner, the Kafka worker and the sinks."""
