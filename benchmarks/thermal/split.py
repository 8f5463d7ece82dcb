"""The fixed split of Raptor Maps' crops."""

from typing import NamedTuple

import numpy as np

from benchmarks import DATA

SEED = 0
TEST_SHARE = 0.2
VALIDATION_SHARE = 0.05


class Part(NamedTuple):
    crops: np.ndarray
    labels: np.ndarray


class Split(NamedTuple):
    classes: list[str]
    training: Part
    validation: Part
    test: Part


def load_split() -> Split:
    """Each class is shuffled and cut in the same shares. Copies of test crops are left out of the rest."""
    with np.load(DATA / "thermal" / "raptormaps.npz") as archive:
        crops, labels, classes = archive["images"], archive["labels"], archive["class_names"].tolist()
    random = np.random.default_rng(SEED)
    rank = np.empty(len(labels))
    for label in range(len(classes)):
        members = np.flatnonzero(labels == label)
        rank[members] = (random.permutation(len(members)) + 0.5) / len(members)
    test = rank < TEST_SHARE
    tested = {crop.tobytes() for crop in crops[test]}
    rest = np.array([crop.tobytes() not in tested for crop in crops])
    validation = rest & (rank < TEST_SHARE + VALIDATION_SHARE)
    parts = (Part(crops[chosen], labels[chosen]) for chosen in (rest & ~validation, validation, test))
    return Split(classes, *parts)
