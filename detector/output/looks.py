"""Where, in a block, the rows of its detections' levels belong."""

import numpy as np

from ingest.block import PulseBlock


def look_ends(block: PulseBlock, n_looks: int, look_pulses: int) -> np.ndarray:
    """The rows of the block at which its pulses, dwells or observations end.

    Looks start at multiples of their length, counted from the start of the frame if there is one.
    Where they follow pauses that only the pulses' times show, this is right to within a look.
    """
    pulses = block.seq + np.arange(block.n_pulses)
    if block.frame_pulses and block.frame_pulses >= look_pulses:
        pulses %= block.frame_pulses
    ends = np.flatnonzero((pulses + 1) % look_pulses == 0)
    if len(ends) >= n_looks:  # the first may have been cut short by a gap
        return ends[len(ends) - n_looks :]
    return (np.arange(1, n_looks + 1) * block.n_pulses - 1) // n_looks
