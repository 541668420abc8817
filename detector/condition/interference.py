"""Another radar's pulses: streaks along range that last for one pulse.

A cell is raised if its power is over RAISED times its recent mean. A streak is a run of cells most
of which are raised, where few were on the pulse before. It is blanked at once, with no delay, so a
long echo loses its first pulse too; it is counted only if the next pulse shows it gone. A point
echo is too short to be one.
"""

import numpy as np

from ingest import lanes
from ingest.compiled import aligned_zeros, inline, subroutine
from ingest.lanes import WIDTH, Lanes, load, smaller, store, store_some, where

RAISED = 4.0
MEMORY = 8  # pulses in the recent mean
# Raised cells among 32, which noise gives one of:
STREAK, QUIET = 18, 8
FRINGE = 4  # among 16, up to which the blanking reaches out along the streak's tail

CONFIRMED, BLANKED = range(2)


@inline
def note(sample: Lanes, word: int, recent: np.ndarray, raised: np.ndarray) -> int:
    """Take in one word of 16 cells, and give the number of them that are raised.

    `recent` is (cells,). `raised` (words,) has the count of this pulse in its low byte, and of the
    last in the next.
    """
    mean = load(recent, word * WIDTH)
    mean = where(mean > 0, mean, sample)
    limit = RAISED * mean
    moved = mean + (smaller(sample, limit) - mean) * (1 / MEMORY)
    store(recent, word * WIDTH, where(sample > 0, moved, mean))
    count = lanes.count_bits(lanes.bits(sample > limit))
    lanes.put(raised, word, lanes.get(raised, word) << 8 & 0xFF00 | count)
    return count


@subroutine
def blank(
    power: np.ndarray,
    pulse: int,
    left: int,
    most: int,
    raised: np.ndarray,
    suspects: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Zero the streaks in a row of `power` (pulses, cells from `left`), once it has been noted.

    `most` is the most raised cells in any word. At a span's first word, `suspects`
    has the word of its last streak or -1, and `tally` (2, words) counts.
    """
    n_cells, first = power.shape[1], left // WIDTH
    end, origin = first + (n_cells + WIDTH - 1) // WIDTH, pulse * n_cells - left
    word, suspects[first] = suspects[first], -1
    if word >= 0:
        tally[CONFIRMED, first] += (raised[word] + raised[word + 1]) & 0xFF < QUIET
    for word in range(first, end - 1 if 2 * most >= STREAK else first):
        pair = raised[word] + raised[word + 1]
        if (pair >> 8 < QUIET) & (pair & 0xFF >= STREAK):
            suspects[first], near, far = word, word, word + 1
            tally[BLANKED, first] += 1
            while near > first and raised[near] & 0xFF >= FRINGE:
                near -= 1
            while far < end - 1 and raised[far] & 0xFF >= FRINGE:
                far += 1
            for at in range(near * WIDTH, (far + 1) * WIDTH, WIDTH):
                store_some(power, origin + at, lanes.filled(0), left + n_cells - at)


class StreakBlanker:
    """The state of `note` and `blank`. A stream must always be cut into the same spans of cells."""

    def __init__(self, n_cells: int) -> None:
        n_words = -(-n_cells // WIDTH)
        self.recent = aligned_zeros((n_words * WIDTH,))
        self.raised = np.zeros(n_words, np.int64)
        self.suspects = np.full(n_words, -1, np.int32)
        self.tally = np.zeros((2, n_words), np.int64)  # by a span's first word: threads share none

    @property
    def streaks(self) -> int:
        return int(self.tally[CONFIRMED].sum())

    @property
    def blanked(self) -> int:
        """Grows whenever something is blanked in the first span."""
        return self.tally.item(BLANKED, 0)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "streak_recent": self.recent,
            "streak_raised": self.raised,
            "streak_suspects": self.suspects,
            "streak_count": self.tally[CONFIRMED],
        }
