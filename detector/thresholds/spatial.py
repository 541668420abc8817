"""The spatial reference of each cell, and steps in the clutter.

    slow[c]     += (now[c] - slow[c]) / min(age[c], SLOW_MEMORY)
    reference[c] = median(slow[c - half : c + half + 1])

`now` is the logarithm of a cell's mean power over the last update interval. The clutter around a
cell sets its yardsticks, so that land does not set those of the sea.
"""

import numpy as np

from detector.thresholds import tuning
from detector.thresholds.cells import AHEAD, NO_CELLS, Cells, Row
from detector.thresholds.tuning import LEAST_FLUCTUATION, STEP
from ingest import lanes
from ingest.compiled import aligned_zeros, lean_kernel
from ingest.lanes import WIDTH, get, larger, load, put, smaller, store, where

POWER_SUM, NOW, SLOW, AGE = map(int, (Row.POWER_SUM, Row.NOW, Row.SLOW, Row.AGE))
STRAYED, FLUCTUATION = int(Row.STRAYED), int(Row.FLUCTUATION)
READ = POWER_SUM, NOW, SLOW, AGE, STRAYED, FLUCTUATION

_down, _up = (lanes.shuffle(range(first, first + WIDTH)) for first in (1, WIDTH - 1))


@lean_kernel
def _running_medians(values: np.ndarray, window: np.ndarray, out: np.ndarray) -> None:
    """out[p, i] = median(values[p, i : i + size]), by a sliding window that is kept in order.

    `window` is work space, with room for `size` values and 32 more.
    """
    size = values.shape[1] - out.shape[1] + 1
    for profile in range(len(out)):
        for at in range(len(window)):
            window[at] = np.inf
        for i in range(values.shape[1]):
            place = profile * values.shape[1] + i
            old = get(values, place - size) if i >= size else np.float32(np.inf)
            new, here, lower = get(values, place), load(window, 0), lanes.filled(-np.inf)
            for at in range(0, size, WIDTH):
                above = load(window, at + WIDTH)
                without = where(here < old, here, _down(here, above))
                store(window, at, smaller(larger(_up(lower, without), new), without))
                here, lower = above, without
            put(out, profile * out.shape[1] + larger(i - size + 1, 0), get(window, size // 2))


def median_around(levels: np.ndarray, half: int, climbing: bool = False) -> np.ndarray:
    """The running median along each row of (profiles, cells), mirrored at the ends.

    With `climbing`, a level that rises towards an end is taken to go on rising beyond it.
    """
    n_cells = levels.shape[1]
    half = min(half, (n_cells - 1) // 2)
    size, ends = min(2 * half + 1, n_cells // 2), []
    for inward in levels, levels[:, ::-1]:
        beyond = inward[:, 1 : half + 1]
        if climbing:
            near, far = (np.sort(inward[:, at : at + size])[:, size // 2] for at in (0, size))
            # Turned about the end, for which a few cells stand, so that a target there does not.
            end = np.sort(inward[:, :5])[:, 2:3]
            steep = (near - far > tuning.CLIMB)[:, None]
            beyond = np.where(steep, np.maximum(beyond, 2 * end - beyond), beyond)
        ends.append(beyond)
    padded = np.concatenate([ends[0][:, ::-1], levels, ends[1]], axis=1, dtype=np.float32)
    out = np.empty(levels.shape, np.float32)
    _running_medians(np.ascontiguousarray(padded), aligned_zeros((2 * half + 33,)), out)
    return out


@lean_kernel
def _follow(
    table: np.ndarray, width: int, n_looks: int, pace: float, span: int, votes: np.ndarray
) -> tuple[int, int, int]:
    """Move the slow levels, and empty the sums.

    Gives the most cells that rose, and that fell, within any `span` words of 16 cells, and the
    number of cells that are new. `votes` (2, words + 1) is work space.
    """
    row, most_up, most_down, n_new = table.shape[1], 0, 0, 0
    slow_memory, memory = tuning.SLOW_MEMORY / pace, tuning.FLUCTUATION_MEMORY / pace
    for word in range((width + WIDTH - 1) // WIDTH):
        at = word * WIDTH
        for read in READ:
            lanes.prefetch(table, read * row + at + AHEAD)
        sums, age = load(table, POWER_SUM * row + at), load(table, AGE * row + at)
        slow, strayed = load(table, SLOW * row + at), load(table, STRAYED * row + at)
        live, now = sums > 0, lanes.rough_log(sums * (1 / n_looks))
        known, older = live & (age > 0), smaller(age + 1, slow_memory)
        moved = where(known, now - slow, 0)
        usual = larger(load(table, FLUCTUATION * row + at), LEAST_FLUCTUATION)
        # Only rises can pass for a target; a step or a real one must not pass for fluctuation.
        rise = smaller(larger(moved, 0), where(age > 4, 4 * usual, np.inf))
        stray = 2 * rise * rise
        gain = 1 / smaller(age, memory)
        store(table, STRAYED * row + at, where(known, strayed + (stray - strayed) * gain, strayed))
        store(table, SLOW * row + at, where(live, slow + (now - slow) / older, slow))
        store(table, AGE * row + at, where(live, older, age))
        store(table, NOW * row + at, where(live, now, -np.inf))
        store(table, POWER_SUM * row + at, lanes.filled(0))
        n_new += lanes.count_bits(lanes.bits(live & (age < 4)))
        up = votes[0, word] + lanes.count_bits(lanes.bits(moved > STEP * usual))
        down = votes[1, word] + lanes.count_bits(lanes.bits(moved < -STEP * usual))
        votes[0, word + 1], votes[1, word + 1] = up, down
        before = larger(word + 1 - span, 0)
        most_up = larger(most_up, up - votes[0, before])
        most_down = larger(most_down, down - votes[1, before])
    return most_up, most_down, n_new


class SpatialReference:
    def __init__(self, cells: Cells, n_cells: int) -> None:
        self._cells = cells
        self._half = min(max(n_cells // 8, tuning.NARROWEST), tuning.WIDEST)
        self._window = min(2 * self._half + 1, n_cells)
        self._majority = min(self._window // 2 + 3, self._window - 1)
        self._votes = np.zeros((2, cells.width // WIDTH + 2), np.int64)
        self._fading = True  # whether any cell's FADED may be over 0

    def resume(self) -> None:
        self._fading = True

    def close_interval(self, n_looks: int, pace: float, age: int) -> tuple[np.ndarray, bool]:
        """Gives the cells whose clutter has stepped up, and whether the references are new."""
        cells, span = self._cells, (self._window + 2 * WIDTH - 2) // WIDTH
        up, down, n_new = _follow(cells.table, cells.width, n_looks, pace, span, self._votes)
        rose = fell = NO_CELLS
        if up > self._majority and age > 2:
            rose = np.flatnonzero(self._agreed(1))
        if down > self._majority and age > 2:
            # A fall has to last, or the wave after a fade would be a flood.
            cells[Row.FADED][:] = (cells[Row.FADED] + pace) * self._agreed(-1)
            fell, self._fading = np.flatnonzero(cells[Row.FADED] > tuning.LASTING), True
        elif self._fading:
            cells[Row.FADED][:], self._fading = 0, False
        for stepped in rose, fell:
            if len(stepped):
                cells[Row.SLOW][stepped] = cells[Row.NOW][stepped]
                cells[Row.AGE][stepped], cells[Row.FADED][stepped], n_new = 1, 0, 1
        settling = age * pace < tuning.LASTING and age % max(int(1 / pace), 1) == 0
        due = (
            n_new
            or settling
            or age % max(int(tuning.MEDIAN_EVERY / pace), tuning.MEDIAN_EVERY) == 0
        )
        return rose, bool(due and self._renew())

    def _agreed(self, way: int) -> np.ndarray:
        """The cells that moved that way, within any window in which most did so by a step."""
        cells, size = self._cells, self._window
        now, age = cells.profiles(Row.NOW), cells.profiles(Row.AGE)
        known = (age > 1) & (now > -np.inf)
        # The slow level has already taken its share of the move.
        moved = (
            way * np.where(known, now - cells.profiles(Row.SLOW), 0) * age / np.maximum(age - 1, 1)
        )
        step = STEP * np.maximum(cells.profiles(Row.FLUCTUATION), LEAST_FLUCTUATION)
        majorities = _window_sums(moved > step, size) > self._majority
        if not majorities.any():
            return np.zeros(cells.width, np.bool_)
        inside = _window_sums(np.pad(majorities, ((0, 0), (size - 1, size - 1))), size) > 0
        return (inside & (moved > step / 2)).ravel()

    def _renew(self) -> bool:
        """Take the medians anew, over the cells that are not blanked."""
        cells, half = self._cells, self._half
        live = (cells.profiles(Row.NOW) > -np.inf).any(axis=0)
        if np.count_nonzero(live) < tuning.FEWEST_CELLS:
            return False
        columns = slice(None) if live.all() else live
        slow = cells.profiles(Row.SLOW)[:, columns]
        reference = median_around(slow, half, climbing=True)
        cells.profiles(Row.REFERENCE)[:, columns] = reference
        cells.profiles(Row.REFERENCE_POWER)[:, columns] = np.exp(reference)
        for row, deviations in (
            (Row.FLUCTUATION, np.sqrt(cells.profiles(Row.STRAYED)[:, columns])),
            (Row.UNEVENNESS, 1.48 * abs(slow - reference)),
        ):
            cells.profiles(row)[:, columns] = _yardstick(deviations, half)
        # The sea's spectrum wanders, so a Doppler bin may do what those near it do.
        fluctuation = cells.profiles(Row.FLUCTUATION)
        if len(fluctuation) > 1:
            apart = -(-len(fluctuation) // tuning.WANDER)
            nearby = np.maximum(np.roll(fluctuation, apart, 0), np.roll(fluctuation, -apart, 0))
            np.maximum(fluctuation, nearby, out=fluctuation)
        return True


def _yardstick(deviations: np.ndarray, half: int) -> np.ndarray:
    """The median around each cell; at an edge, that of the rougher side."""
    n_cells = deviations.shape[1]
    thinning = half // tuning.NARROWEST
    median = median_around(deviations[:, ::thinning], tuning.NARROWEST)
    wider, reach = median.copy(), tuning.NARROWEST // 2
    np.maximum(wider[:, reach:], median[:, :-reach], out=wider[:, reach:])
    np.maximum(wider[:, :-reach], median[:, reach:], out=wider[:, :-reach])
    return wider.repeat(thinning, axis=1)[:, :n_cells]


def _window_sums(marks: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((len(marks), marks.shape[1] + 1), np.int32)
    np.cumsum(marks, axis=1, out=sums[:, 1:])
    return sums[:, size:] - sums[:, :-size]
