"""Raw I/Q to Doppler power in one pass over memory, a few strips of 16 cells at a time."""

import numpy as np

from detector.doppler.window import hann
from ingest import lane_fft
from ingest.compiled import aligned_zeros, lean_kernel
from ingest.lane_fft import finish, halve, iq_at, put_iq
from ingest.lanes import (
    WIDTH,
    bits,
    evens,
    every,
    filled,
    larger,
    load,
    load_some,
    magnitude,
    odds,
    smaller,
    store_some,
)

STRIPS = 8  # side by side, so that memory is read and written in long runs
FAINTEST, LARGEST = 1e-30, 1e38  # a power of 0 would mean that there is no sample


@lean_kernel
def _spectra(
    raw: np.ndarray,
    terms: np.ndarray,
    window: np.ndarray,
    phasors: np.ndarray,
    rows: np.ndarray,
    zeros: np.ndarray,
    strips: np.ndarray,
    spare: np.ndarray,
    doubtful: np.ndarray,
    power: np.ndarray,
) -> int:
    """power[k] = |sum_n window[n] M[n] (raw[n] - offset[n]) exp(-2 pi j k n / N)|^2.

    `raw` is (pulse, I and Q of each cell) and `power` (bin, cell); `terms` (pulse, 5) has each
    offset and matrix M. Lists in `doubtful` the cells that hold a zero or are not finite, and
    gives their number.
    """
    n_bins, n_cells = power.shape
    pitch, n_doubtful = strips.shape[1], 0
    for left in range(0, n_cells, len(strips) * WIDTH):
        count = min(n_cells - left, len(strips) * WIDTH)
        n_strips = (count + WIDTH - 1) // WIDTH
        for pulse in range(n_bins):
            offset_i, offset_q = filled(terms[pulse, 0]), filled(terms[pulse, 1])
            ii, iq = (
                filled(terms[pulse, 2] * window[pulse]),
                filled(terms[pulse, 3] * window[pulse]),
            )
            qq, at = filled(terms[pulse, 4] * window[pulse]), 2 * (pulse * n_cells + left)
            for strip in range(n_strips):
                rest = 2 * (count - strip * WIDTH)
                if rest >= 2 * WIDTH:
                    low, high = load(raw, at), load(raw, at + WIDTH)
                else:
                    low, high = load_some(raw, at, rest), load_some(raw, at + WIDTH, rest - WIDTH)
                i, q, at = evens(low, high), odds(low, high), at + 2 * WIDTH
                size = larger(magnitude(i), magnitude(q))
                i, q = i - offset_i, q - offset_q
                # A zero goes on as it is, but its cell is noted.
                if not every(size > 0):
                    zeros[strip] |= bits(size == 0)
                put_iq(strips, strip * pitch + pulse, ii * i + iq * q, iq * i + qq * q)
        for strip in range(n_strips):
            odd = halve(strips[strip], phasors)
            if odd > 1:
                finish(strips[strip], phasors, odd, spare)
            i, q = iq_at(strips, strip * pitch)  # the sum of all the pulses
            sound, zeros[strip] = bits(magnitude(i) + magnitude(q) < np.inf) & ~zeros[strip], 0
            if sound != 0xFFFF:
                for lane in range(min(count - strip * WIDTH, WIDTH)):
                    doubtful[n_doubtful] = left + strip * WIDTH + lane
                    n_doubtful += 1 - (sound >> lane & 1)
        for index in range(n_bins):
            row, at = rows[index], index * n_cells + left
            for strip in range(n_strips):
                i, q = iq_at(strips, strip * pitch + row)
                bounded = smaller(larger(i * i + q * q, FAINTEST), LARGEST)
                store_some(power, at + strip * WIDTH, bounded, count - strip * WIDTH)
    return n_doubtful


class EvenSpectra:
    """For dwells of evenly spaced pulses."""

    def __init__(self, n_bins: int, n_cells: int) -> None:
        self._tables = (
            hann(np.arange(n_bins)),
            lane_fft.phasors_for(n_bins),
            np.fft.fftshift(lane_fft.rows_of_bins(n_bins)),
            np.zeros(STRIPS, np.int64),
            aligned_zeros((STRIPS, n_bins | 1, 2, WIDTH)),  # odd, or they share cache sets
            aligned_zeros((n_bins, 2, WIDTH)),
        )
        self._doubtful = np.zeros(n_cells, np.int64)

    def fill(self, raw: np.ndarray, terms: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Write the dwell's `power`; gives the cells in which samples may be missing."""
        return self._doubtful[: _spectra(raw, terms, *self._tables, self._doubtful, power)]
