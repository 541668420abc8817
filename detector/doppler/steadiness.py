"""Whether a dwell is better for undoing the gain of its single pulses.

The gain is estimated from power alone. Where it is wrong it modulates every fixed echo, which then
seems to move. So the dwell is transformed both with it and with one steady gain, and the spectra
decide: the right gain leaves the least power outside the lines (Whittle's likelihood).
"""

import numpy as np

from detector.doppler.window import hann

EVIDENCE = 4.0  # log likelihood for each pulse, well over what fitting a gain to noise earns


def steadied(terms: np.ndarray) -> np.ndarray | None:
    """`terms` (pulse, 5) with the median gain for all pulses; None if they share one already."""
    gains = terms[:, 2]
    if len(set(gains.tolist())) == 1:
        return None
    steady = terms.copy()
    steady[:, 2:] = terms[np.argsort(gains)[len(gains) // 2], 2:]
    return steady


def gains_help(
    terms: np.ndarray, power: np.ndarray, steady_terms: np.ndarray, steady_power: np.ndarray
) -> bool:
    """Each `power` (bin, cell) was made with those terms."""
    n_bins, tested = len(terms), (power > 0) & (steady_power > 0)
    if not (terms[:, 2] > 0).all():
        return False
    scaling = hann(np.arange(n_bins)) ** 2 @ np.log(terms[:, 2] / steady_terms[:, 2]) * 2
    logs = np.log(steady_power[tested]) - np.log(power[tested])
    return bool(logs.sum(dtype=np.float64) + scaling * len(logs) > EVIDENCE * n_bins)
