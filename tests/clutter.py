"""Clutter for the detector's tests, made without the product's simulator."""

import numba
import numpy as np
from scipy import signal, special, stats

from detector import Detector


def noise(rng, *shape):
    """Complex normal samples of unit power."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


@numba.njit
def garch(shocks, k=0.5, alpha=0.2, beta=0.3):
    """Power, running down each column of exponential `shocks`."""
    variance = np.full(shocks.shape[1], k / (1 - alpha - beta))
    power = np.empty_like(shocks)
    for r in range(len(shocks)):
        for cell in range(shocks.shape[1]):
            power[r, cell] = variance[cell] * shocks[r, cell]
            variance[cell] = k + alpha * variance[cell] + beta * power[r, cell]
    return power


def k_clutter(rng, n_pulses, n_cells, shape):
    """Unit-power K clutter: gamma texture correlated over 100 pulses, speckle over 5."""
    memory, lead = np.exp(-0.1), 50
    white = rng.standard_normal((n_pulses // 10 + lead, n_cells))
    normal = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[lead:]
    grid = np.linspace(-7, 7, 2001)
    texture = np.interp(normal, grid, stats.gamma.isf(special.ndtr(-grid), shape) / shape)
    speckle = signal.lfilter([0.6], [1, -0.8], noise(rng, n_pulses + lead, n_cells), axis=0)[lead:]
    return (speckle * np.sqrt(np.repeat(texture, 10, axis=0))).astype(np.complex64)


def decisions(pulses, detector=None, **settings):
    """The detections as a mask."""
    detector = detector or Detector(pulses.shape[1], **settings)
    first = detector.next_pulse
    found = detector.process(pulses)
    mask = np.zeros(pulses.shape, bool)
    mask[found.pulse - first, found.cell] = True
    return mask


def tone(n_pulses, db, doppler=0.03):
    return (10 ** (db / 20) * np.exp(2j * np.pi * doppler * np.arange(n_pulses))).astype("c8")
