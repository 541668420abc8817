"""The bearing error that all echoes of a sector share, found by laying it over the map."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detector.contacts import tuning
from detector.contacts.fixed_echoes import FixedEchoes
from detector.contacts.picture import Picture

# What to add to bearings, the variance of that, its long-run mean square, and when it held.
WANDER = np.dtype([(name, "f8") for name in ("degrees", "variance", "power", "seconds")])

_MARGIN = round(tuning.WANDER_LIMIT_DEG / tuning.BIN_DEG)
_SHIFTS = np.arange(-_MARGIN, _MARGIN + 1) * tuning.BIN_DEG
_FINE = np.linspace(_SHIFTS[0], _SHIFTS[-1], 8 * _MARGIN + 1)


class Wander:
    """A first-order autoregression whose size is learned, so that a steady radar is left alone."""

    def __init__(self) -> None:
        self.state = np.zeros(1, WANDER)
        self.state["variance"] = self.state["power"] = tuning.WANDER_START_DEG**2

    def estimate(
        self, picture: Picture, fixed: FixedEchoes, rings: np.ndarray, seconds: float
    ) -> tuple[float, float]:
        """The mean and variance of the correction, in degrees, from the true `rings`."""
        state = self.state[0]
        kept = np.exp(-abs(seconds - state["seconds"]) / tuning.WANDER_S)
        spread = kept**2 * state["variance"] + (1 - kept**2) * state["power"]
        spread = max(spread, tuning.WANDER_LEAST_DEG**2)
        # Student's t with 4 degrees of freedom, since a compass can also be far off.
        log_weight = -2.5 * np.log1p((_FINE - kept * state["degrees"]) ** 2 / (2 * spread))
        if fixed.is_known(picture):
            misfit = _misfit(picture, fixed, rings)
            log_weight -= np.interp(_FINE, _SHIFTS, misfit) / tuning.MISFIT_SAMPLES
        weight = np.exp(log_weight - log_weight.max())
        mean = float(np.average(_FINE, weights=weight))
        variance = float(np.average((_FINE - mean) ** 2, weights=weight))
        power = state["power"] + (mean**2 + variance - state["power"]) / tuning.WANDER_SECTORS
        self.state[0] = mean, variance, power, seconds
        return mean, variance


def _misfit(picture: Picture, fixed: FixedEchoes, rings: np.ndarray) -> np.ndarray:
    """For each shift, the squared difference of picture and map, but for a constant.

    One or two small echoes could be slow vessels, whose motion must not be taken for wander.
    """
    expected = fixed.expected(picture, _MARGIN)
    rings = rings & (expected[_MARGIN:-_MARGIN].max(axis=0) > tuning.FIXED_SHARE)
    echoes = np.count_nonzero(rings[1:] & ~rings[:-1])
    if echoes < tuning.WANDER_ECHOES and np.count_nonzero(rings) < tuning.WANDER_LAND_RINGS:
        return np.zeros(len(_SHIFTS))
    lit, expected = picture.lit[:, rings], expected[:, rings]
    expected *= expected > tuning.FIXED_SHARE / 2
    products = sliding_window_view(lit @ expected.T, len(_SHIFTS), axis=1)
    energy = np.convolve((expected**2).sum(axis=1), np.ones(len(lit)), "valid")
    return energy - 2 * np.einsum("iij->j", products)
