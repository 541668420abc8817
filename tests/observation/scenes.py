"""Seas and targets made here, so that the tests share nothing with the detector."""

import numpy as np
from scipy import fft

from detector import Detector

LENGTH = 1024


def noise(rng, *shape):
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def band(rng, n_pulses, n_cells, doppler, width):
    """Gaussian speckle of power 1 with a Gaussian spectrum, in cycles per pulse."""
    shape = np.exp(-(((fft.fftfreq(n_pulses) - doppler) / width) ** 2) / 4)
    bins = np.flatnonzero(shape > 1e-4)
    spectrum = np.zeros((n_cells, n_pulses), np.complex64)
    spectrum[:, bins] = noise(rng, n_cells, len(bins)) * (shape[bins] / np.linalg.norm(shape))
    return np.ascontiguousarray(fft.ifft(spectrum, norm="forward").T)


def sea(rng, n_pulses, n_cells, prf_hz=1000.0, shape=1.0):
    """K clutter of power 1, 25 Hz wide about 40 Hz, 20 dB over noise."""
    step = int(prf_hz / 2)
    knots = np.sqrt(rng.gamma(shape, 1 / shape, (n_pulses // step + 2, n_cells))).astype("f4")
    knot, part = np.divmod(np.arange(n_pulses), step)
    part = (part[:, None] / step).astype("f4")
    pulses = band(rng, n_pulses, n_cells, 40 / prf_hz, 25 / prf_hz)
    pulses *= knots[knot] * (1 - part) + knots[knot + 1] * part
    return pulses / pulses.std() + noise(rng, n_pulses, n_cells) * np.float32(0.1)


def add_breakers(rng, pulses, prf_hz=1000.0):
    """Faster bursts of about a second and 12 dB, in each cell every 25 s."""
    n_pulses, n_cells = pulses.shape
    for _ in range(int(n_pulses * n_cells / prf_hz / 25)):
        length = fft.next_fast_len(int(rng.uniform(0.3, 2) * prf_hz))
        start, cell = rng.integers(n_pulses - length), rng.integers(n_cells)
        burst = band(rng, length, 1, rng.normal(120, 30) / prf_hz, 40 / prf_hz)[:, 0]
        envelope = np.sin(np.pi * np.arange(length) / length) * 10 ** (rng.normal(12, 3) / 20)
        pulses[start : start + length, cell] += burst * envelope
    return pulses


def drifter_hz(seconds):
    return 40 + 12 * np.sin(2 * np.pi * seconds / 3.7)


def drifter(n_pulses, prf_hz=1000.0):
    """An echo of power 1 that wanders about the middle of the sea's spectrum."""
    return np.exp(2j * np.pi * np.cumsum(drifter_hz(np.arange(n_pulses) / prf_hz)) / prf_hz)


def as_mask(found, shape, length=LENGTH):
    fired = np.zeros((shape[0] // length, shape[1]), bool)
    fired[found.pulse // length, found.cell] = True
    return fired


def decisions(pulses, pfa=1e-2, length=LENGTH, prf_hz=None, **settings):
    """Observations x cells."""
    detector = Detector(pulses.shape[1], pfa=pfa, observation_pulses=length, **settings)
    return as_mask(detector.process(pulses, prf_hz=prf_hz), pulses.shape, length)
