"""Medians over time and along range, which leave out NaN (missing) and infinity (a target's)."""

import numpy as np

MEDIAN_SIZE = 0.6745  # of a standard Gaussian


def _sorted(values: np.ndarray) -> np.ndarray:
    ordered = np.array(values, order="C")
    ordered.sort(axis=-1)
    return ordered


def _median_of_first(ordered: np.ndarray, counted: np.ndarray) -> np.ndarray:
    count = np.count_nonzero(counted, axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, rank // 2, -1) for rank in (count - 1, count))
    return np.where(count > 0, (low + high) / 2, np.nan)


def median(values: np.ndarray) -> np.ndarray:
    """Over the last axis. Many times quicker than `np.nanmedian`."""
    ordered = _sorted(values)
    return _median_of_first(ordered, ordered < np.inf)[..., 0]


def deviation(residuals: np.ndarray) -> np.ndarray:
    """The standard deviation about 0, over the last axis, from the median size of the residuals.

    It is taken again without the sizes that are far out, of which a third may be targets'.
    """
    sizes = _sorted(abs(residuals))
    first = _median_of_first(sizes, sizes < np.inf) / MEDIAN_SIZE
    return _median_of_first(sizes, sizes <= 3 * first)[..., 0] / MEDIAN_SIZE


def _middle(own: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Where one of the three is missing, another stands in for it."""
    return np.fmin(np.maximum(own, np.fmin(a, b)), np.fmax(a, b))


def along_range(values: np.ndarray, strides: tuple[int, ...], sloping: bool = False) -> np.ndarray:
    """Medians of three cells, taken again at each stride, over the last axis.

    A step or a slope comes through unchanged, and a bump no wider than the longest stride is gone.
    With `sloping`, the cells at either end may go on rising as their neighbours do.
    """
    n_cells = values.shape[-1]
    cells, values = np.arange(n_cells), np.where(values < np.inf, values, np.nan)
    for stride in sorted({min(stride, n_cells // 3) for stride in strides} - {0}, reverse=True):
        near = np.where(cells < stride, cells + stride, cells - stride)
        inner = (cells >= stride) & (cells < n_cells - stride)
        far = np.where(inner, cells + stride, 2 * near - cells)
        a, b = values.take(near, axis=-1), values.take(far, axis=-1)
        smooth = _middle(values, a, b)
        if sloping:
            smooth = np.where(inner, smooth, np.fmax(smooth, np.minimum(values, 3 * a - 2 * b)))
        values = np.where(np.isnan(smooth), values, smooth)
    return values
