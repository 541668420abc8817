"""Frames of an observation: their geometry, and their spectra for a strip of cells at a time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.observation import tuning
from ingest.compiled import inline, lean_kernel
from ingest.lanes import WIDTH, Lanes, load, store


def ideal_hop(length: int, prf_hz: float | None, wavelength_m: float | None) -> float:
    """Pulses between frames. Without a PRF, a long observation may be a faster radar's or more
    seconds of the usual one, so the hop lies half-way between those two, in ratio."""
    if prf_hz:
        band = math.sqrt((wavelength_m or tuning.HOP_WAVELENGTH_M) / tuning.HOP_WAVELENGTH_M)
        hop = tuning.HOP_S * band * prf_hz
    else:
        hop = 0.99 * tuning.USUAL_HOP * math.sqrt(length / tuning.USUAL_OBSERVATION)
    least, most = tuning.HOP_RANGE
    return max(least, min(hop, length / 4, most))


@dataclass(frozen=True)
class Frames:
    """Frame f covers hops f - 1, f and f + 1 of an observation, and nothing outside it."""

    length: int
    hop: int

    @property
    def count(self) -> int:
        return -(-self.length // self.hop)

    @property
    def n_bins(self) -> int:
        return 4 * self.hop

    @cached_property
    def windows(self) -> np.ndarray:
        """(frames, 3 * hop): Hann, faded to nothing at the ends of the observation."""
        hop = self.hop
        pulse = (np.arange(self.count)[:, None] - 1) * hop + np.arange(3 * hop) + 0.5
        inside = np.clip(np.minimum(pulse, self.length - pulse) / (hop / 2), 0, 1)
        hann = np.sin(np.pi * (np.arange(3 * hop) + 0.5) / (3 * hop)) ** 2
        return (hann * np.sin(np.pi / 2 * inside) ** 2 / np.linalg.norm(hann)).astype(np.float32)

    @cached_property
    def phasors(self) -> np.ndarray:
        """(bins, 2): cosine and sine of each bin's phase step from pulse to pulse."""
        angle = 2 * np.pi * np.arange(self.n_bins) / self.n_bins
        return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)

    @cached_property
    def rows(self) -> np.ndarray:
        """The row in which `transform` leaves each bin: its number with the bits reversed."""
        bins, bits = np.arange(self.n_bins), self.n_bins.bit_length() - 1
        return np.sum([(bins >> bit & 1) << (bits - 1 - bit) for bit in range(bits)], axis=0)


@inline
def iq_at(rows: np.ndarray, row: int) -> tuple[Lanes, Lanes]:
    """Of an array (rows, I and Q, cells of a strip)."""
    return load(rows, 2 * WIDTH * row), load(rows, 2 * WIDTH * row + WIDTH)


@inline
def put_iq(rows: np.ndarray, row: int, i: Lanes, q: Lanes) -> None:
    store(rows, 2 * WIDTH * row, i)
    store(rows, 2 * WIDTH * row + WIDTH, q)


@inline
def _put_turned(
    rows: np.ndarray, row: int, i: Lanes, q: Lanes, phasors: np.ndarray, step: int
) -> None:
    cosine, sine = phasors[step, 0], phasors[step, 1]
    put_iq(rows, row, i * cosine + q * sine, q * cosine - i * sine)


@lean_kernel
def transform(work: np.ndarray, phasors: np.ndarray) -> None:
    """The DFT down the rows of `work` (bins, 2, 16), in place, leaving them in bit-reversed order.

    Decimation in frequency, two halvings to a pass. A strip stays in the first-level cache, which
    makes this several times quicker than a library's FFT and the passes around it.
    """
    n_bins = span = len(work)
    while span >= 4:
        quarter, stride = span // 4, n_bins // span
        for start in range(0, n_bins, span):
            for offset in range(quarter):
                row, step = start + offset, offset * stride
                (ai, aq), (bi, bq) = iq_at(work, row), iq_at(work, row + quarter)
                (ci, cq), (di, dq) = iq_at(work, row + 2 * quarter), iq_at(work, row + 3 * quarter)
                ai, aq, ci, cq = ai + ci, aq + cq, ai - ci, aq - cq
                bi, bq, di, dq = bi + di, bq + dq, bi - di, bq - dq
                put_iq(work, row, ai + bi, aq + bq)
                _put_turned(work, row + quarter, ai - bi, aq - bq, phasors, 2 * step)
                _put_turned(work, row + 2 * quarter, ci + dq, cq - di, phasors, step)
                _put_turned(work, row + 3 * quarter, ci - dq, cq + di, phasors, 3 * step)
        span = quarter
    if span == 2:
        for row in range(0, n_bins, 2):
            (ai, aq), (bi, bq) = iq_at(work, row), iq_at(work, row + 1)
            put_iq(work, row, ai + bi, aq + bq)
            put_iq(work, row + 1, ai - bi, aq - bq)
