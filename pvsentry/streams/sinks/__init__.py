"""Sinks carry results and alerts from their topics to InfluxDB and to the receivers of alerts."""

import threading
from collections.abc import Callable
from functools import partial

from pvsentry.config import Config
from pvsentry.errors import UsageError
from pvsentry.streams.sinks.database import prepare_database
from pvsentry.streams.sinks.feed import Sink, run
from pvsentry.streams.sinks.influx import InfluxSink
from pvsentry.streams.sinks.receivers import receiver_sink

__all__ = ["prepare_database", "sinks_for"]


def sinks_for(config: Config) -> dict[str, Callable[[threading.Event], None]]:
    """The configured sinks by name, each as a function that runs it until the event is set.

    Connects to nothing. Raises UsageError if a receiver lacks its address or secret.
    """
    variables = [receiver.variable("*") for receiver in config.receivers]
    if shared := next((name for name in variables if variables.count(name) > 1), None):
        raise UsageError(f"two receivers would both read {shared}; give them different names")
    sinks: list[Sink] = [receiver_sink(receiver, config) for receiver in config.receivers]
    if config.influx.url:
        sinks.insert(0, InfluxSink(config))
    return {sink.name: partial(run, sink, config) for sink in sinks}
