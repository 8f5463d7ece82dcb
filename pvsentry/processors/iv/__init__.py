"""I-V diagnosis in two stages: features for each site, then clusters and incidents for the whole fleet."""

from pvsentry.processors.iv.curves import CurveProcessor
from pvsentry.processors.iv.features import CurveFeatures
from pvsentry.processors.iv.fleet import FleetProcessor

__all__ = ["CurveFeatures", "CurveProcessor", "FleetProcessor"]
