"""Streaming fault detection for photovoltaic fleets."""

__version__ = "0.1.0"
