"""Which past scores belong to targets, and so must not be learned as clutter.

Scores are (tests, zones, observations, cells of the zone), oldest first, in spreads from the level.
"""

import numpy as np

from detector.observation import tuning
from detector.observation.background import MEDIAN_DEVIATION
from detector.observation.medians import median


def staying(scores: np.ndarray) -> np.ndarray:
    """(zones, observations, cells): where a cell has been high for longer than clutter is.

    Sums over blocks of observations are judged by their own spread across the zone, which allows
    for a sea that changes slowly and for land that differs from cell to cell.
    """
    n_tests, n_zones, n_rows, n_cells = scores.shape
    length = min(tuning.STAY_OBSERVATIONS, n_rows)
    spare = -n_rows % length
    padded = np.full((n_tests, n_zones, spare + n_rows, n_cells), np.nan, np.float32)
    np.clip(scores, -2, 2, out=padded[:, :, spare:])  # one spike is not a stay
    blocks = padded.reshape(n_tests, n_zones, -1, length, n_cells)
    known = blocks == blocks
    with np.errstate(invalid="ignore"):
        sums = np.where(known, blocks, 0).sum(axis=3) / np.sqrt(known.sum(axis=3))
    flat = sums.reshape(n_tests, n_zones, -1)
    usual = median(flat)[..., None]
    spread = np.maximum(median(abs(flat - usual))[..., None] / MEDIAN_DEVIATION, 1)
    high = (flat > usual + tuning.STAY_DEVIATIONS * spread).reshape(sums.shape).any(axis=0)
    # The stay began in the block before, and ended in the one after.
    wider = high.copy()
    wider[:, 1:] |= high[:, :-1]
    wider[:, :-1] |= high[:, 1:]
    return np.repeat(wider, length, axis=1)[:, spare:]


def moving(scores: np.ndarray) -> np.ndarray:
    """(zones, observations, cells): unbroken trails of high scores that slant across range."""
    from scipy import ndimage  # slow to import

    touching = np.zeros((3, 3, 3), bool)
    touching[1] = True
    labels, _ = ndimage.label((scores > tuning.TRAIL_SPREADS).any(axis=0), touching)
    sizes = np.bincount(labels.ravel())
    is_trail = np.zeros(len(sizes), bool)
    large = np.flatnonzero(sizes[1:] >= tuning.TRAIL_CELLS) + 1
    boxes = ndimage.find_objects(labels) if len(large) else []
    for label in large:
        _, rows, cells = (side.stop - side.start for side in boxes[label - 1])
        long = rows >= tuning.TRAIL_OBSERVATIONS and cells >= tuning.TRAIL_CELLS
        is_trail[label] = long and sizes[label] <= rows * cells / 2
    return is_trail[labels]
