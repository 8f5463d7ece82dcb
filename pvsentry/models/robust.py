"""Order statistics that skip NaN without warnings, and fast enough to run on every sample."""

import numpy as np


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis. NaN where there is no value."""
    columns = np.sort(values.reshape(len(values), -1), axis=0)
    place = share * np.maximum(len(values) - np.isnan(columns).sum(axis=0) - 1, 0)
    below = place.astype(np.intp)
    each = np.arange(columns.shape[1])
    low, high = columns[below, each], columns[np.ceil(place).astype(np.intp), each]
    return (low + (place - below) * (high - low)).reshape(values.shape[1:])


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)


def sigma(deviations: np.ndarray) -> np.ndarray:
    """The standard deviation of normal data about 0, from the four fifths of `deviations` nearest to it."""
    return quantile(np.abs(deviations), 0.8) / 1.2816
