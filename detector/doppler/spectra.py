"""Raw I/Q to Doppler power in one pass over memory, a strip of 16 cells at a time."""

import numpy as np

from detector.doppler.window import hann
from ingest import lane_fft
from ingest.compiled import aligned_zeros, lean_kernel
from ingest.lane_fft import finish, halve, iq_at, put_iq
from ingest.lanes import (
    WIDTH,
    bits,
    evens,
    filled,
    larger,
    load_some,
    magnitude,
    odds,
    smaller,
    store_some,
)

FAINTEST, LARGEST = 1e-30, 1e38  # a power of 0 would mean that there is no sample


@lean_kernel
def _spectra(
    raw: np.ndarray,
    terms: np.ndarray,
    window: np.ndarray,
    phasors: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    strip: np.ndarray,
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
    for pulse in range(n_bins):
        for term in range(5):
            weights[pulse, term] = terms[pulse, term] * (window[pulse] if term > 1 else 1.0)
    n_doubtful = 0
    for left in range(0, n_cells, WIDTH):
        count, least = n_cells - left, filled(1)
        for pulse in range(n_bins):
            at = 2 * (pulse * n_cells + left)
            low = load_some(raw, at, 2 * count)
            high = load_some(raw, at + WIDTH, 2 * count - WIDTH)
            i, q = evens(low, high), odds(low, high)
            least = smaller(magnitude(i) + magnitude(q), least)
            i, q = i - weights[pulse, 0], q - weights[pulse, 1]
            ii, iq, qq = weights[pulse, 2], weights[pulse, 3], weights[pulse, 4]
            put_iq(strip, pulse, ii * i + iq * q, iq * i + qq * q)
        odd = halve(strip, phasors)
        if odd > 1:
            finish(strip, phasors, odd, spare)
        for index in range(n_bins):
            i, q = iq_at(strip, rows[index])
            bounded = smaller(larger(i * i + q * q, FAINTEST), LARGEST)
            store_some(power, index * n_cells + left, bounded, count)
        i, q = iq_at(strip, 0)  # the sum of all the pulses
        sound = bits((least > 0) & (magnitude(i) + magnitude(q) < np.inf))
        if sound != 0xFFFF:
            for lane in range(min(count, WIDTH)):
                doubtful[n_doubtful] = left + lane
                n_doubtful += 1 - (sound >> lane & 1)
    return n_doubtful


class EvenSpectra:
    """For dwells of evenly spaced pulses."""

    def __init__(self, n_bins: int, n_cells: int) -> None:
        self._tables = (
            hann(np.arange(n_bins)),
            lane_fft.phasors_for(n_bins),
            np.fft.fftshift(lane_fft.rows_of_bins(n_bins)),
            np.zeros((n_bins, 5), np.float32),
            *aligned_zeros((2, n_bins, 2, WIDTH)),
        )
        self._doubtful = np.zeros(n_cells, np.int64)

    def fill(self, raw: np.ndarray, terms: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Write the dwell's `power`; gives the cells in which samples may be missing."""
        return self._doubtful[: _spectra(raw, terms, *self._tables, self._doubtful, power)]
