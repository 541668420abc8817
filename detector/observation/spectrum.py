"""Frames of an observation: their geometry, and their spectra for a strip of cells at a time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from detector.observation import tuning
from detector.observation.lanes import iq_row, put_row, times_i
from ingest.compiled import inline, lean_kernel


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
def _turned_back(iq: Any, phasors: np.ndarray, step: int) -> Any:
    return iq * phasors[step, 0] - times_i(iq) * phasors[step, 1]


@lean_kernel
def transform(work: np.ndarray, phasors: np.ndarray) -> None:
    """The DFT down the rows of `work` (bins, 32), in place, leaving them in bit-reversed order.

    Decimation in frequency, two halvings to a pass.
    """
    n_bins = span = len(work)
    while span >= 4:
        quarter, stride = span // 4, n_bins // span
        for start in range(0, n_bins, span):
            for offset in range(quarter):
                row, step = start + offset, offset * stride
                a, b = iq_row(work, row), iq_row(work, row + quarter)
                c, d = iq_row(work, row + 2 * quarter), iq_row(work, row + 3 * quarter)
                a, b, c, d = a + c, b + d, a - c, times_i(b - d)
                a, b, c, d = a + b, a - b, c - d, c + d
                if offset:
                    b = _turned_back(b, phasors, 2 * step)
                    c = _turned_back(c, phasors, step)
                    d = _turned_back(d, phasors, 3 * step)
                put_row(work, row, a)
                put_row(work, row + quarter, b)
                put_row(work, row + 2 * quarter, c)
                put_row(work, row + 3 * quarter, d)
        span = quarter
    if span == 2:
        for row in range(0, n_bins, 2):
            a, b = iq_row(work, row), iq_row(work, row + 1)
            put_row(work, row, a + b)
            put_row(work, row + 1, a - b)
