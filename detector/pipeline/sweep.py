"""The compiled loop over the pieces of a run. Between two pieces Python would cool the cache."""

import numpy as np

from detector.data import piece
from ingest.bound import call
from ingest.compiled import inline, lean_kernel
from ingest.lanes import get, put, smaller

SAMPLES = piece.SAMPLES[np.dtype(np.float32)].word
GAINS, POWER, LEVELS = piece.GAINS.word, piece.POWER.word, piece.LEVELS.word
MASKED, FIRST_LOOK, FIRST_CELL = piece.MASKED.word, piece.FIRST_LOOK.word, piece.FIRST_CELL.word
SECTOR, FOUND, N_FOUND = piece.SECTOR.word, piece.FOUND.word, piece.N_FOUND.word
THREAD = piece.THREAD.word


@inline
def _place_rows(slots: np.ndarray, word: int, array: np.ndarray, top: int, n_rows: int) -> None:
    put(slots, word, array.ctypes.data + top * array.shape[1] * array.itemsize)
    put(slots, word + 1, smaller(n_rows, len(array)))
    put(slots, word + 2, array.shape[1])


@lean_kernel
def sweep(
    plan: np.ndarray,
    slots: np.ndarray,
    samples: np.ndarray,
    gains: np.ndarray,
    masked: np.ndarray,
    first_look: int,
    sector: int,
    thread: int,
    left: int,
    right: int,
    top: int,
) -> tuple[int, int, int, int]:
    """Take pieces of `height` looks by `span` cells through some bound kernels.

    `plan` holds span, height and period, and then the kernels' addresses. A piece also ends after
    each look whose number the period divides, unless that is 0. The last kernel gives a count of
    detections, and the others of invalid samples. `slots` comes with the work space filled in.

    It begins at row `top` of the span at `left`, and ends at the cell `right`. Gives the two
    counts, and the `left` and `top` to go on from: it stops early where there might be no room for
    a piece's detections.
    """
    n_found = invalid = 0
    span, height, period = get(plan, 0), get(plan, 1), get(plan, 2)
    put(slots, SECTOR, sector)
    put(slots, THREAD, thread)
    while (left < right) & (n_found + height * span <= get(slots, FOUND + 2)):
        n_rows = smaller(height, len(samples) - top)
        if period:
            n_rows = smaller(n_rows, -(first_look + top) % period + 1)
        _place_rows(slots, SAMPLES, samples, top, n_rows)
        _place_rows(slots, MASKED, masked, top, n_rows)
        put(slots, GAINS, gains.ctypes.data + top * gains.itemsize)
        for word in GAINS, POWER, LEVELS:
            put(slots, word + 1, n_rows)
        for word in POWER, LEVELS:
            put(slots, word + 2, smaller(span, right - left))
        put(slots, FIRST_LOOK, first_look + top)
        put(slots, FIRST_CELL, left)
        put(slots, N_FOUND, n_found)
        for index in range(3, len(plan) - 1):
            invalid += call(get(plan, index), slots)
        n_found += call(get(plan, len(plan) - 1), slots)
        top += n_rows
        if top == len(samples):
            left, top = left + span, 0
    return n_found, invalid, left, top
