"""Which past scores belong to targets, and so must not be learned as clutter.

Scores are (tests, zones, observations, cells of the zone), oldest first, in spreads from the level.
"""

import numpy as np

from detector.observation import tuning
from detector.observation.medians import along_range, deviation, median
from detector.observation.tuning import CROSSING, DECIBELS, STEADY


def part_time(scores: np.ndarray) -> np.ndarray:
    """(cells,): where a path held its power all through the observation, yet the cell did not.

    Here and in `passing`, `scores` are logarithms of power (tests, cells).
    """
    return DECIBELS * (scores[CROSSING] - scores[STEADY]) > tuning.CROSSING_OVER_STEADY_DB


def passing(scores: np.ndarray, level: np.ndarray, fired: np.ndarray) -> np.ndarray:
    """(cells,): those that an echo passed through, and the cells beside them.

    The crossing test must have `fired`, or its score lie far over its usual `level` or over the
    cells around, which can be seen from the first observation on.
    """
    sea = np.fmin(level, along_range(scores[CROSSING], tuning.WIDE_STRIDES))
    strong = DECIBELS * (scores[CROSSING] - sea) > tuning.CROSSING_OVER_SEA_DB
    through = (fired | strong) & part_time(scores)
    return through | np.roll(through, 1) | np.roll(through, -1)


def staying(scores: np.ndarray, length: int) -> np.ndarray:
    """(zones, observations, cells): where a cell has been high for longer than clutter is.

    Sums over blocks of `length` observations are judged by their own spread across the zone,
    which allows for a sea that changes slowly and for land that differs from cell to cell.
    """
    n_tests, n_zones, n_rows, n_cells = scores.shape
    length = min(length, n_rows)
    spare = -n_rows % length
    padded = np.full((n_tests, n_zones, spare + n_rows, n_cells), np.nan, np.float32)
    np.clip(scores, -2, 2, out=padded[:, :, spare:])  # one spike is not a stay
    blocks = padded.reshape(n_tests, n_zones, -1, length, n_cells)
    known = blocks == blocks
    with np.errstate(invalid="ignore"):
        sums = np.where(known, blocks, 0).sum(axis=3) / np.sqrt(known.sum(axis=3))
    flat = sums.reshape(n_tests, n_zones, -1)
    usual = median(flat)[..., None]
    spread = np.maximum(deviation(flat - usual)[..., None], 1)
    high = (flat > usual + tuning.STAY_DEVIATIONS * spread).reshape(sums.shape).any(axis=0)
    # The stay began in the block before, and ended in the one after.
    wider = high.copy()
    wider[:, 1:] |= high[:, :-1]
    wider[:, :-1] |= high[:, 1:]
    return np.repeat(wider, length, axis=1)[:, spare:]


def returning(high: np.ndarray) -> np.ndarray:
    """(zones, observations, cells): high scores of a cell that has far more spells of them than
    the others."""
    spells = np.count_nonzero(high[:, 1:] & ~high[:, :-1], axis=1) + high[:, 0]
    usual = np.maximum(np.median(spells, axis=1, keepdims=True), 0.25)
    return high & (spells > usual + 1 + tuning.STAY_DEVIATIONS * np.sqrt(usual))[:, None]


def moving(high: np.ndarray) -> np.ndarray:
    """(zones, observations, cells): unbroken trails of high scores that slant across range.

    A patch that reaches the first or last observation may be a part of one, so it waits too.
    """
    from scipy import ndimage  # slow to import

    touching = np.zeros((3, 3, 3), bool)
    touching[1] = True
    labels, _ = ndimage.label(high, touching)
    sizes = np.bincount(labels.ravel())
    is_trail = np.zeros(len(sizes), bool)
    large = np.flatnonzero(sizes[1:] >= tuning.TRAIL_CELLS) + 1
    boxes = ndimage.find_objects(labels) if len(large) else []
    for label in large:
        _, rows, cells = (side.stop - side.start for side in boxes[label - 1])
        long = rows >= tuning.TRAIL_OBSERVATIONS and cells >= tuning.TRAIL_CELLS
        is_trail[label] = long and sizes[label] <= rows * cells / 2
    is_trail[labels[:, [0, -1]]] = True
    return is_trail[labels] & high
