"""Enhanced spectral ensemble clustering."""

from pvsentry.models.esec.estimator import ESEC

__all__ = ["ESEC"]
