"""The speed of a whole worker, on real Kafka and InfluxDB."""
