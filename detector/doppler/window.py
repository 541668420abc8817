"""The Hann window over a dwell, and the spectrum that it gives."""

from functools import lru_cache

import numpy as np

PEAK_OVER_MEDIAN = 12.0  # in a spectrum: noise seldom gets there, and under it no spur can show


def hann(positions: np.ndarray) -> np.ndarray:
    """At `positions` in pulses, with unit norm: white noise keeps its power in every bin."""
    window = np.sin(np.pi * (positions + 0.5) / len(positions)) ** 2
    return window / np.linalg.norm(window)


def phases(positions: np.ndarray) -> np.ndarray:
    """(bin, pulse): the phase that each bin's Doppler gives each pulse, from the lowest bin up."""
    n_bins = len(positions)
    return np.exp(2j * np.pi / n_bins * np.outer(np.arange(n_bins) - n_bins // 2, positions))


@lru_cache(2)
def even_filters(n_bins: int) -> np.ndarray:
    """(bin, pulse): the filter bank as a matrix."""
    positions = np.arange(n_bins)
    return phases(positions).conj() * hann(positions)


def power_of(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def has_peak(power: np.ndarray) -> np.ndarray:
    """Which rows of (cell, bin) hold more than noise."""
    ordered = np.sort(power, axis=1)
    return ordered[:, -1] > PEAK_OVER_MEDIAN * ordered[:, (power.shape[1] - 1) // 2]
