"""The worker's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

RECORDS = Counter("pvsentry_records", "Kafka records processed", ["topic"])
RESULTS = Counter("pvsentry_results", "Results published")
ALERTS = Counter("pvsentry_alerts", "Alerts published", ["state", "severity"])
REJECTIONS = Counter("pvsentry_rejections", "Rejections published")
LAG = Gauge("pvsentry_lag_records", "Records not yet processed", ["topic", "partition"])
FIT_SECONDS = Histogram(
    "pvsentry_fit_seconds", "Time to fit a model", buckets=(0.5, 1, 2, 5, 10, 30, 60, 300)
)
CHECKPOINT_SECONDS = Histogram("pvsentry_checkpoint_seconds", "Time to store a checkpoint")
SINK_DELIVERED = Counter("pvsentry_sink_delivered", "Points or alerts that a sink delivered", ["sink"])
SINK_FAILURES = Counter("pvsentry_sink_failures", "Failed attempts of a sink", ["sink"])
SINK_LAG = Gauge("pvsentry_sink_lag_records", "Records that a sink has yet to deliver", ["sink"])
