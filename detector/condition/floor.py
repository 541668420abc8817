"""Video that the radar has thresholded: most samples sit at one floor, and echoes come and go."""

import numpy as np

from detector.data.piece import FIRST_LOOK
from ingest import lanes
from ingest.bound import Bound, Slot
from ingest.compiled import lean_kernel
from ingest.lanes import WIDTH, load_some, smaller, where

EVERY = 8  # pulses between those looked at
SPARSE_FLOOR = 0.02  # of the typical echo: what a zero in such video stands for
LOW, ECHOES, CHANGES, FILL = range(4)


@lean_kernel
def _observe(pulses: np.ndarray, first: int, was_low: np.ndarray, tally: np.ndarray) -> None:
    """Count the samples at a pulse's lowest value, and how many of them come and go.

    `was_low` (words,) has a bit for each of 16 cells.
    """
    n_cells = pulses.shape[1]
    for pulse in range(-first % EVERY, len(pulses), EVERY):
        origin = pulse * n_cells
        lowest = load_some(pulses, origin, 0) + np.inf
        for at in range(0, n_cells, WIDTH):
            samples = load_some(pulses, origin + at, n_cells - at)
            lowest = smaller(where(lanes.first(n_cells - at), samples, np.inf), lowest)
        floor = lanes.least(lowest)
        low = changes = 0
        for word in range(len(was_low)):
            count = n_cells - word * WIDTH
            samples = load_some(pulses, origin + word * WIDTH, count)
            is_low = lanes.bits((samples == floor) & lanes.first(count))
            low += lanes.count_bits(is_low)
            changes += lanes.count_bits(is_low ^ was_low[word])
            was_low[word] = is_low
        if low < n_cells:
            tally[LOW] += low - 1  # one is lowest in any pulse
            tally[ECHOES] += n_cells - low
            tally[CHANGES] += changes


class VideoFloor:
    def __init__(self, n_cells: int) -> None:
        self._was_low = np.zeros(-(-n_cells // WIDTH), np.int64)
        self.tally = np.zeros(FILL + 1)

    @property
    def fill(self) -> float:
        """The power to put for a zero: 0, a blanked cell, unless the video is thresholded."""
        return self.tally[FILL]

    def observer(self, samples: Slot) -> Bound:
        return Bound(_observe, samples, FIRST_LOOK, self._was_low, self.tally)

    def close_interval(self) -> None:
        low, echoes, changes, _ = self.tally.tolist()
        if echoes:
            self.tally[FILL] = SPARSE_FLOOR if low > 2 * echoes and changes > 0.15 * echoes else 0
            self.tally[:FILL] *= 0.9

    def arrays(self) -> dict[str, np.ndarray]:
        return {"floor_bits": self._was_low, "floor": self.tally}
