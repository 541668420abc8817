"""How an observation is cut into the frames of its spectrogram."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.observation import tuning
from ingest.lane_fft import phasors_for, rows_of_bins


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
        return phasors_for(self.n_bins)

    @cached_property
    def rows(self) -> np.ndarray:
        return rows_of_bins(self.n_bins)


def contrast(power: np.ndarray) -> np.ndarray:
    """Each bin over the mean of the bins 2, 3 and 4 away on either side, along the last axis."""
    ring, n_bins = np.concatenate([power[..., -4:], power, power[..., :4]], -1), power.shape[-1]
    return 6 * power / sum(ring[..., at : at + n_bins] for at in (0, 1, 2, 6, 7, 8))
