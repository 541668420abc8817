"""A piece: a few looks of a span of cells, small enough to stay in the cache from stage to stage.

These are the slots that a stage's kernels may take. A step is a kernel with its state bound.
"""

import numpy as np
from numba import types

from ingest.bound import Slot

PULSES_AHEAD = 4  # by which a stage that reads a few cells of each pulse asks for them early

NO_MASK = np.zeros((0, 1), np.bool_)
NO_MASK.setflags(write=False)

SAMPLES = {
    np.dtype(kind.name): Slot("samples", 0, types.Array(kind, 2, "C", readonly=True))
    for kind in (types.float32, types.float64)
}
"""By their type: (looks, all the values of a look), as they came."""

GAINS = Slot("gains", 3, types.float64[::1])
"""(looks,): the factor on the amplitude of each."""

POWER = Slot("power", 5, types.float32[:, ::1])
LEVELS = Slot("levels", 8, types.float32[:, ::1])
"""Both (looks, cells from FIRST_CELL)."""

MASKED = Slot("masked", 11, types.Array(types.boolean, 2, "C", readonly=True))
"""(looks, range cells), or without rows."""

FIRST_LOOK = Slot("first_look", 14, types.int64)
FIRST_CELL = Slot("first_cell", 15, types.int64)
SECTOR = Slot("sector", 16, types.int64)
THREAD = Slot("thread", 17, types.int64)

FOUND = Slot("found", 18, types.int64[:, ::1])
SNR_DB = Slot("snr_db", 21, types.float64[::1])
N_FOUND = Slot("n_found", 23, types.int64)
"""Look and sample (2, room), and the SNR (room,), of the detections so far; and their number."""

N_WORDS = 24
