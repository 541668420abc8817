"""A window kept in order as it slides, for ranks and medians."""

import numpy as np

from ingest.compiled import inline, kernel, larger, smaller


@kernel
def new_window(size: int) -> np.ndarray:
    """Two rows, of which the first is the window: `size` infinities, between two sentinels.

    It stays for programs written against the first release.
    """
    window = np.full((2, size + 2), np.inf, np.float32)
    window[:, 0] = -np.inf
    return window


@inline
def replace(source: np.ndarray, target: np.ndarray, old: float, new: float) -> None:
    """Copy a window with one `old` taken out and `new` put in; no branches, so it vectorises."""
    for i in range(len(source) - 2):
        below = source[i] if source[i] < old else source[i + 1]
        here = source[i + 1] if source[i + 1] < old else source[i + 2]
        target[i + 1] = smaller(larger(below, new), here)
