"""What the threshold keeps for each sample of a look: one float32 table with named rows."""

from enum import IntEnum

import numpy as np

from detector.data.looks import Layout
from ingest.compiled import aligned_zeros
from ingest.lanes import WIDTH

AHEAD = 8 * WIDTH  # cells by which a pass over many rows asks for them early
NO_CELLS = np.empty(0, np.int64)


class Row(IntEnum):
    """Levels are logarithms of power. Stored states go by these numbers."""

    POWER_SUM = 0  # over the present update interval
    OWN_GATE = 1  # factor on the cell's own level, under which a sample needs no closer look
    SPATIAL_GATE = 2  # the same as a power, for the spatial test
    REFERENCE_POWER = 3  # the spatial reference; infinite while it is unknown
    CENSORED = 4  # 1 where a target is or was near: not counted
    HELD = 5  # 1 while the cell holds a recognised target
    NOW = 6  # level over the last interval; minus infinity if the cell was blank
    SLOW = 7  # slow level
    AGE = 8  # intervals in the slow level
    STRAYED = 9  # the variance of now - slow, from its upper side
    FADED = 10  # ticks for which the clutter around it has been down
    REFERENCE = 11  # the median slow level around it
    FLUCTUATION = 12  # the median root of STRAYED around it
    UNEVENNESS = 13  # deviation of the slow levels around it from their references
    STAY_SCORE = 14  # evidence for a target in this cell, in ticks
    TRACK_SCORE = 15  # the same, handed on between cells as a target moves


class Cells:
    def __init__(self, layout: Layout) -> None:
        self._shape = layout.n_bins, layout.n_cells
        self.width = layout.width
        # Lanes may reach a little past the end. An odd stride spreads the rows over the cache.
        self.table = aligned_zeros((len(Row), (layout.width // WIDTH + 2 | 1) * WIDTH))
        self.table[[Row.SPATIAL_GATE, Row.REFERENCE_POWER]] = np.inf

    def __getitem__(self, row: Row) -> np.ndarray:
        """A view, (bins * cells,)."""
        return self.table[row, : self.width]

    def profiles(self, row: Row) -> np.ndarray:
        """A view, (bins, cells)."""
        return self[row].reshape(self._shape)
