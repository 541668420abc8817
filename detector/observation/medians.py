"""Medians over time and along range, in which NaN is a value that is missing."""

import numpy as np


def median(values: np.ndarray) -> np.ndarray:
    """Over the last axis. Many times quicker than `np.nanmedian`."""
    ordered = np.array(values, order="C")
    ordered.sort(axis=-1)
    count = np.count_nonzero(ordered == ordered, axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, rank // 2, -1) for rank in (count - 1, count))
    return (low[..., 0] + high[..., 0]) / 2


def _middle(own: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A cell with a missing neighbour takes the other one; a missing cell stays missing."""
    return np.minimum(np.maximum(own, np.fmin(a, b)), np.fmax(a, b))


def along_range(values: np.ndarray, strides: tuple[int, ...], sloping: bool = False) -> np.ndarray:
    """Medians of three cells, taken again at each stride, over the last axis.

    A step or a slope comes through unchanged, and a bump no wider than the last stride is gone.
    With `sloping`, the cells at either end may go on rising as their neighbours do.
    """
    n_cells = values.shape[-1]
    cells = np.arange(n_cells)
    for stride in sorted({min(stride, n_cells // 3) for stride in strides} - {0}):
        near = np.where(cells < stride, cells + stride, cells - stride)
        inner = (cells >= stride) & (cells < n_cells - stride)
        far = np.where(inner, cells + stride, 2 * near - cells)
        a, b = values.take(near, axis=-1), values.take(far, axis=-1)
        smooth = _middle(values, a, b)
        if sloping:
            smooth = np.where(inner, smooth, np.fmax(smooth, np.minimum(values, 3 * a - 2 * b)))
        values = np.where(np.isnan(smooth), values, smooth)
    return values
