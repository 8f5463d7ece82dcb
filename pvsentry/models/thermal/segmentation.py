"""K-means on pixels, with the number of segments chosen from the picture.

After Et-taleby, Boussetta and Benslimane, "Faults Detection for Photovoltaic Field Based on K-Means, Elbow,
and Average Silhouette Techniques through the Segmentation of a Thermal Image".
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pvsentry.models.thermal.levels import elbow
from pvsentry.models.thermal.palettes import heat_order, hsv_cone

Criterion = Literal["elbow", "silhouette", "gap", "vote"]

_SAMPLE = 50_000  # pixels
_GREY_BINS, _COLOUR_BINS = 128, 12  # along each axis
_GAP_REFERENCES, _GAP_POINTS = 5, 400
_MOST_ITERATIONS = 50


class _Clustering(NamedTuple):
    centres: np.ndarray
    labels: np.ndarray
    inertia: float  # mean squared distance to the centre


class ThermalSegmenter(BaseEstimator):
    """Splits one image, grey [H, W] or 8-bit false colour [H, W, 3], into segments from cold to hot.

    `n_clusters` is a number, or the criterion that chooses it up to `max_clusters`: "elbow", "silhouette",
    "gap", or "vote" for their median. Colours are clustered in the HSV cone. The histogram is clustered,
    not the pixels, so the time hardly depends on the size of the image.

    After `fit`: `labels_` [H, W], with 0 the coldest segment; `n_clusters_`; and `cluster_centers_`.

    There is a hottest segment in a healthy picture too, and in a field view it is often the ground.
    """

    def __init__(
        self, n_clusters: int | Criterion = "elbow", max_clusters: int = 8, random_state: int = 0
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.random_state = random_state

    def fit(self, image: np.ndarray, y: None = None) -> Self:
        image = np.asarray(image)
        pixels = _features(image)
        random = np.random.default_rng(self.random_state)
        sample = random.integers(len(pixels), size=_SAMPLE) if len(pixels) > _SAMPLE else slice(None)
        points, weights = _histogram(pixels[sample])
        if isinstance(self.n_clusters, str):
            counts = range(1, min(self.max_clusters, len(points)) + 1)
            series = [_kmeans(points, weights, count, random) for count in counts]
            centres = series[_choose(self.n_clusters, series, points, weights, random) - 1].centres
        elif self.n_clusters < 1:
            raise ValueError("n_clusters must be at least 1")
        else:
            centres = _kmeans(points, weights, min(self.n_clusters, len(points)), random).centres

        labels = _nearest(pixels, centres)
        heat = heat_order(image) if image.ndim == 3 else image
        sizes = np.bincount(labels, minlength=len(centres))
        order = np.argsort(np.bincount(labels, heat.ravel(), len(centres)) / np.maximum(sizes, 1))
        self.cluster_centers_ = centres[order]
        self.n_clusters_ = len(centres)
        self.labels_ = np.argsort(order)[labels].reshape(image.shape[:2])
        return self

    def predict(self, image: np.ndarray) -> np.ndarray:
        """The segments of another image in the same palette and range."""
        check_is_fitted(self)
        return _nearest(_features(np.asarray(image)), self.cluster_centers_).reshape(np.shape(image)[:2])

    def fit_predict(self, image: np.ndarray, y: None = None) -> np.ndarray:
        return self.fit(image).labels_


def _features(image: np.ndarray) -> np.ndarray:
    if not image.size or image.ndim < 2 or image.shape[2:] not in ((), (3,)):
        raise ValueError(f"expected an image of shape [H, W] or [H, W, 3], not {list(image.shape)}")
    if not np.isfinite(image).all():
        raise ValueError("the image holds NaN or infinity")
    return hsv_cone(image).reshape(-1, 3) if image.ndim == 3 else image.reshape(-1, 1).astype(np.float64)


def _histogram(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each occupied bin, and its share of the pixels."""
    bins = _GREY_BINS if pixels.shape[1] == 1 else _COLOUR_BINS
    cells = ((pixels - pixels.min(axis=0)) / (np.ptp(pixels, axis=0).max() or 1) * (bins - 1)).round()
    keys = (cells @ bins ** np.arange(pixels.shape[1])).astype(int)
    counts = np.bincount(keys)
    sums = np.stack([np.bincount(keys, column) for column in pixels.T], axis=1)
    return sums[counts > 0] / counts[counts > 0, None], counts[counts > 0] / len(pixels)


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)


def _kmeans(points: np.ndarray, weights: np.ndarray, count: int, random: np.random.Generator) -> _Clustering:
    """The best of three starts. scikit-learn's set-up alone takes longer, on so few points."""
    attempts = (_lloyd(points, weights, _spread_out(points, weights, count, random)) for _ in range(3))
    return min(attempts, key=lambda attempt: attempt.inertia)


def _spread_out(
    points: np.ndarray, weights: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """The starting centres of k-means++."""
    centres, odds = [], weights
    squared = np.full(len(points), np.inf)
    for _ in range(count):
        centres.append(points[random.choice(len(points), p=odds / odds.sum())])
        squared = np.minimum(squared, ((points - centres[-1]) ** 2).sum(axis=1))
        odds = weights * squared
    return np.array(centres)


def _lloyd(points: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> _Clustering:
    labels = _nearest(points, centres)
    for _ in range(_MOST_ITERATIONS):
        members = (labels == np.arange(len(centres))[:, None]) * weights
        mass = members.sum(axis=1, keepdims=True)
        centres = np.divide(members @ points, mass, out=centres.copy(), where=mass > 0)
        before, labels = labels, _nearest(points, centres)
        if np.array_equal(before, labels):
            break
    return _Clustering(centres, labels, float(weights @ ((points - centres[labels]) ** 2).sum(axis=1)))


def _choose(
    criterion: str,
    series: list[_Clustering],
    points: np.ndarray,
    weights: np.ndarray,
    random: np.random.Generator,
) -> int:
    """`series` has the clusterings into 1, 2, ... segments."""
    criteria = {
        "elbow": lambda: elbow(np.array([each.inertia for each in series])),
        "silhouette": lambda: _best_silhouette(series, points, weights),
        "gap": lambda: _first_gap(series, points, random),
    }
    if criterion != "vote" and criterion not in criteria:
        raise ValueError(f"n_clusters is {criterion!r}, not a number, elbow, silhouette, gap or vote")
    if len(series) <= 2:
        return len(series)
    return sorted(ask() for ask in criteria.values())[1] if criterion == "vote" else criteria[criterion]()


def _best_silhouette(series: list[_Clustering], points: np.ndarray, weights: np.ndarray) -> int:
    distances = np.linalg.norm(points[:, None] - points, axis=2)

    def mean_width(labels: np.ndarray) -> float:
        own = labels[:, None] == np.unique(labels)
        members = own * weights[:, None]
        to_segments = distances @ members / members.sum(axis=0)
        within, between = to_segments[own], np.where(own, np.inf, to_segments).min(axis=1)
        return float(weights @ ((between - within) / np.maximum(between, within)))

    return 2 + int(np.argmax([mean_width(each.labels) for each in series[1:]]))


def _first_gap(series: list[_Clustering], points: np.ndarray, random: np.random.Generator) -> int:
    """The first count whose gap to uniform noise is within one standard error of the widest gap."""
    even = np.full(_GAP_POINTS, 1 / _GAP_POINTS)
    references = random.uniform(
        points.min(axis=0), points.max(axis=0), (_GAP_REFERENCES, _GAP_POINTS, points.shape[1])
    )
    counts = range(1, len(series) + 1)
    expected = np.log(
        [[_kmeans(noise, even, count, random).inertia for count in counts] for noise in references]
    )
    gaps = expected.mean(axis=0) - np.log([max(each.inertia, 1e-300) for each in series])
    errors = expected.std(axis=0) * np.sqrt(1 + 1 / _GAP_REFERENCES)
    return 1 + int(np.argmax(gaps >= gaps.max() - errors[gaps.argmax()]))
