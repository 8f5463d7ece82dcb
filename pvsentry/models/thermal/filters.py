"""Square-window filters by doubling, several times faster than SciPy's on a frame. Sizes are odd."""

import numpy as np


def _padded(values: np.ndarray, margin: int) -> np.ndarray:
    """`np.pad` in its edge mode, whose set-up would be most of the cost on a small window."""
    padded = np.empty((values.shape[0] + 2 * margin, values.shape[1] + 2 * margin), values.dtype)
    inner = padded[margin:-margin]
    inner[:, :margin], inner[:, margin:-margin], inner[:, -margin:] = values[:, :1], values, values[:, -1:]
    padded[:margin], padded[-margin:] = inner[0], inner[-1]
    return padded


def _extreme(values: np.ndarray, size: int, pick: np.ufunc) -> np.ndarray:
    values = _padded(values, size // 2)
    covered = 1
    while covered < size:
        step = min(covered, size - covered)
        values = pick(values[step:], values[:-step])
        values = pick(values[:, step:], values[:, :-step])
        covered += step
    return values


def dilate(values: np.ndarray, size: int) -> np.ndarray:
    return _extreme(values, size, np.maximum)


def erode(values: np.ndarray, size: int) -> np.ndarray:
    return _extreme(values, size, np.minimum)


def closing(values: np.ndarray, size: int) -> np.ndarray:
    """Fills what is cold and narrower than `size`."""
    return erode(dilate(values, size), size)


def opening(values: np.ndarray, size: int) -> np.ndarray:
    """Removes what is warm and narrower than `size`."""
    return dilate(erode(values, size), size)


def local_range(values: np.ndarray) -> np.ndarray:
    return dilate(values, 3) - erode(values, 3)


def blur(values: np.ndarray) -> np.ndarray:
    """A 3 x 3 binomial mean."""
    values = _padded(values, 1)
    for _ in range(2):
        values = values[1:] + values[:-1]
        values = values[:, 1:] + values[:, :-1]
    return values / 16


def shrink(values: np.ndarray, factor: int) -> np.ndarray:
    """The means of blocks of `factor` x `factor`, the last of which are filled out from the edge."""
    if factor == 1:
        return values
    height, width = values.shape
    values = np.pad(values.astype(np.float32), ((0, -height % factor), (0, -width % factor)), mode="edge")
    rows = values.reshape(-1, factor, values.shape[1]).sum(axis=1)
    return np.add.reduce([rows[:, offset::factor] for offset in range(factor)]) / factor**2


def enlarge(values: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    return values.repeat(factor, axis=1).repeat(factor, axis=0)[: shape[0], : shape[1]]
