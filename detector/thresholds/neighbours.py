"""The slow level of each cell's neighbours, and steps in the clutter.

This works on stretches of some 80 pulses, in the logarithm of each cell's mean power, and on the
cells that are not blanked. The sea sets the yardstick: `swing` is how far a cell commonly rises
over its own slow level.
"""

import numpy as np

from detector.thresholds.sorted_window import running_median
from ingest.compiled import kernel, lean_kernel, smaller

DB = np.log(10) / 10
HALF_WINDOW = 16  # cells: the median ignores targets that fill fewer of any 33
MEMORY = 128  # stretches in a cell's slow level
LASTING = 32  # stretches: longer than a spike of the sea stays up, or a lull down
STEP = 1.5  # swings that most of a window must move by, for the clutter to have stepped
WIDE = 128  # cells, over which waves average out and a smaller change of gain shows
LEAST_SWING = 1 * DB
SWING_STEP, SWING_BINS = 0.25 * DB, 256
SAMPLED_CELLS = 64

# Rows of the state of the cells; levels are logarithms.
SLOW, AGE, AROUND, LULL, STAY, TRAIL, HELD, CELL_ROWS = range(8)


@kernel
def middle(values: np.ndarray) -> float:
    out = np.empty(1, np.float32)
    half = (len(values) - 1) // 2
    running_median(values[: 2 * half + 1], half, out)
    return out[0]


@kernel
def _extend(levels: np.ndarray, half: int, out: np.ndarray) -> None:
    """Continue `levels` before its start: mirrored, and raised if it climbs towards that end."""
    size = min(2 * half + 1, len(levels) // 2)
    near, far = middle(levels[:size]), middle(levels[size : 2 * size])
    slope = max(near - far, 0.0) / size
    for i in range(half):
        out[half - 1 - i] = levels[i + 1] + 2 * (i + 1) * slope


@kernel
def _median_around(levels: np.ndarray, out: np.ndarray) -> None:
    n, half = len(levels), min(HALF_WINDOW, (len(levels) - 1) // 2)
    padded, end = np.empty(n + 2 * half, np.float32), np.empty(half, np.float32)
    for i in range(n):
        padded[half + i] = levels[i]
    _extend(levels, half, padded)
    _extend(levels[::-1][: 4 * half + 2].copy(), half, end)
    for i in range(half):
        padded[-1 - i] = end[i]
    running_median(padded, half, out)


@lean_kernel
def measure_swing(now: np.ndarray, cells: np.ndarray, swings: np.ndarray) -> float:
    """Add this stretch to the histogram `swings`; gives its upper side as a normal deviation."""
    for cell in range(0, len(now), len(now) // SAMPLED_CELLS + 1):
        suspect = cells[STAY, cell] >= LASTING / 2 or cells[HELD, cell] or cells[LULL, cell]
        if cells[AGE, cell] > 0 and not suspect:
            index = int((now[cell] - cells[SLOW, cell]) / SWING_STEP + SWING_BINS // 2)
            swings[min(max(index, 0), SWING_BINS - 1)] += 1
    total = 0.0
    for index in range(SWING_BINS):
        swings[index] *= 1 - 1 / (2 * MEMORY)
        total += swings[index]
    gap = _quantile(swings, 0.9 * total) - _quantile(swings, 0.5 * total)
    return max(gap * SWING_STEP / 1.28, LEAST_SWING)


@lean_kernel
def _quantile(counts: np.ndarray, below: float) -> float:
    for index in range(len(counts)):
        if counts[index] > below:
            return index + below / counts[index]
        below -= counts[index]
    return 0.0


@lean_kernel
def _votes(moved: np.ndarray, way: int, limit: float) -> int:
    votes, sign, least = 0, np.float32(way), np.float32(limit)
    for cell in range(len(moved)):
        votes += sign * moved[cell] > least
    return votes


@lean_kernel
def _mark_agreed(moved: np.ndarray, way: int, limit: float, size: int, agreed: np.ndarray) -> None:
    """Mark every window of `size` in which most cells have moved that way by more than `limit`."""
    size = min(size, len(moved))
    needed = max(int(0.6 * size), min(size - 1, 10))
    for left in range(0, len(moved) - size + 1, size):
        part = moved[left : left + 2 * size - 1]
        if _votes(part, way, limit) > needed:
            for start in range(len(part) - size + 1):
                if _votes(part[start : start + size], way, limit) > needed:
                    agreed[left + start : left + start + size] = True


@kernel
def find_steps(now: np.ndarray, cells: np.ndarray, swing: float) -> np.ndarray:
    """Start the slow levels anew where the clutter has stepped; marks the cells that rose.

    A rise is believed at once. A fall has to last, or the wave after a lull would be a flood.
    """
    slow, age, lull, zero = cells[SLOW], cells[AGE], cells[LULL], np.float32(0)
    moved = np.empty_like(now)
    for cell in range(len(now)):
        moved[cell] = (now[cell] - slow[cell]) * smaller(age[cell], np.float32(1))
    rose, fell = np.zeros(len(now), np.bool_), np.zeros(len(now), np.bool_)
    for way, agreed in (1, rose), (-1, fell):
        _mark_agreed(moved, way, STEP * swing, 2 * HALF_WINDOW + 1, agreed)
    if len(now) >= WIDE:
        _mark_agreed(moved, 1, max(swing / 2, STEP * LEAST_SWING), len(now), rose)
    for cell in range(len(now)):
        lull[cell] = (lull[cell] + np.float32(1)) * np.float32(fell[cell])
        if rose[cell] | (lull[cell] > LASTING):
            age[cell] = zero
    return rose


@kernel
def renew_levels(now: np.ndarray, cells: np.ndarray, due: bool) -> bool:
    """Move the slow levels; then their median too, if `due` or if some are new. Says if it did."""
    slow, age, young = cells[SLOW], cells[AGE], 0
    for cell in range(len(now)):
        seen = smaller(age[cell] + np.float32(1), np.float32(MEMORY))
        slow[cell] += (now[cell] - slow[cell]) / seen
        age[cell] = seen
        young += seen <= 4
    if due or young:
        _median_around(slow, cells[AROUND])
    return due or young > 0
