"""Another radar's pulses: streaks along range that last for one pulse.

A cell is raised if its power is over RAISED times its recent mean. A streak is a run of cells most
of which are raised, where few were on the pulse before. It is blanked at once, with no delay, so a
long echo loses its first pulse too; it is counted only if the next pulse shows it gone. A point
echo is too short to be one.
"""

import numpy as np

from ingest import lanes
from ingest.compiled import aligned_zeros, lean_kernel
from ingest.lanes import WIDTH, load, load_some, smaller, store, store_some, where

RAISED = 4.0
MEMORY = 8  # pulses in the recent mean
# Raised cells among 32, which noise gives one of:
STREAK, QUIET = 18, 8
FRINGE = 4  # among 16, up to which the blanking reaches out along the streak's tail


@lean_kernel
def _blank(
    power: np.ndarray, left: int, recent: np.ndarray, raised: np.ndarray, suspects: np.ndarray
) -> int:
    """Zero the streaks in `power` (pulses, cells from `left`); gives the number now confirmed.

    `recent` is (cells,). For each word of 16 cells, `raised` has the count of this pulse in its
    low byte and of the last in the next. `suspects`, at a piece's first word, has the word of its
    last streak, or -1.
    """
    n_cells, first, confirmed = power.shape[1], left // WIDTH, 0
    end = first + (n_cells + WIDTH - 1) // WIDTH
    for pulse in range(len(power)):
        origin, most, before = pulse * n_cells - left, 0, 0
        for word in range(first, end):
            at = word * WIDTH
            sample, mean = load_some(power, origin + at, left + n_cells - at), load(recent, at)
            mean = where(mean > 0, mean, sample)
            limit = RAISED * mean
            store(
                recent,
                at,
                where(sample > 0, mean + (smaller(sample, limit) - mean) * (1 / MEMORY), mean),
            )
            count = lanes.count_bits(lanes.bits(sample > limit))
            lanes.put(raised, word, lanes.get(raised, word) << 8 & 0xFF00 | count)
            most, before = lanes.larger(most, before + count), count

        word, suspects[first] = suspects[first], -1
        if word >= 0:
            confirmed += (raised[word] + raised[word + 1]) & 0xFF < QUIET
        for word in range(first, end - 1 if most >= STREAK else first):
            pair = raised[word] + raised[word + 1]
            if (pair >> 8 < QUIET) & (pair & 0xFF >= STREAK):
                suspects[first], near, far = word, word, word + 1
                while near > first and raised[near] & 0xFF >= FRINGE:
                    near -= 1
                while far < end - 1 and raised[far] & 0xFF >= FRINGE:
                    far += 1
                for at in range(near * WIDTH, (far + 1) * WIDTH, WIDTH):
                    store_some(power, origin + at, lanes.filled(0), left + n_cells - at)
    return confirmed


class StreakBlanker:
    def __init__(self, n_cells: int) -> None:
        n_words = -(-n_cells // WIDTH)
        self._recent = aligned_zeros((n_words * WIDTH,))
        self._raised = np.zeros(n_words, np.int64)
        self._suspects = np.full(n_words, -1, np.int32)
        self._confirmed = np.zeros(n_words, np.int64)  # by a piece's first word: threads share none

    @property
    def streaks(self) -> int:
        return int(self._confirmed.sum())

    def blank(self, power: np.ndarray, left: int) -> None:
        """A stream must always be cut into the same spans of cells."""
        if confirmed := _blank(power, left, self._recent, self._raised, self._suspects):
            self._confirmed[left // WIDTH] += confirmed

    def forget_count(self) -> None:
        self._confirmed[:] = 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "streak_recent": self._recent,
            "streak_raised": self._raised,
            "streak_suspects": self._suspects,
            "streak_count": self._confirmed,
        }
