"""Fault detection for a site's inverters."""

from pvsentry.processors.inverter.processor import InverterProcessor, SiteModel

__all__ = ["InverterProcessor", "SiteModel"]
