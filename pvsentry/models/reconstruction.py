"""What the autoencoders share: from a reconstruction to a score."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvsentry.models import robust
from pvsentry.models.dense import by_tiles
from pvsentry.models.detector import FAR_OUT, Detector


@dataclass(kw_only=True, eq=False)
class Reconstructor(Detector):
    """Scores a window by the channel that it reconstructs worst. In a sum, many healthy ones would drown it.

    latent: the size of the bottleneck, at most half the number of channels.
    feature_groups: a label for each feature. The residuals of a group are averaged before they are squared,
        so that noise cancels and a shift that they share stands out.
    """

    latent: int = 2
    feature_groups: Sequence[int] | None = None

    def combine(self, errors: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(errors.T.copy(), axis=0, initial=0)

    @abstractmethod
    def _reconstruct(self, rows: np.ndarray) -> np.ndarray:
        """From flattened windows to flattened windows."""

    def _bottleneck(self) -> int:
        return max(1, min(self.latent, len(self.center_) // 2))

    def _unexplained(self, windows: np.ndarray) -> np.ndarray:
        rows = windows.reshape(len(windows), self.center_.size)
        residuals = rows - self._reconstruct(rows)
        if self.feature_groups is not None:
            averaging = _group_means(tuple(self.feature_groups), windows.shape[1])
            residuals = by_tiles(lambda tiles: tiles @ averaging, residuals)
        return residuals.reshape(windows.shape)

    def _weigh(self, residuals: np.ndarray) -> np.ndarray:
        """Weights that give every healthy residual a standard deviation of 1."""
        usual = np.abs(residuals) <= FAR_OUT * robust.sigma(residuals)
        variance = np.where(usual, residuals**2, 0).sum(axis=0) / np.maximum(usual.sum(axis=0), 1)
        return 1 / np.maximum(np.sqrt(variance), self.noise_floor / self.scale_)


@lru_cache(maxsize=64)
def _group_means(groups: tuple[int, ...], channels: int) -> np.ndarray:
    """The matrix that puts its group's mean in place of each feature of a flattened window."""
    together = np.equal.outer(groups, groups)
    return np.kron(np.eye(channels), together / together.sum(axis=0)).astype(np.float32)
