"""The bearing error that the echoes of a sector share, found by laying it over the map."""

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
        self, sector: np.ndarray, picture: Picture, fixed: FixedEchoes, rings: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each pulse, the mean and variance of the correction in degrees.

        It is filtered through pieces of the sector, and smoothed back. Only the `rings` count.
        """
        n_pieces = min(tuning.WANDER_PIECES, len(picture.lit))
        misfits = np.zeros((n_pieces, len(_SHIFTS)))
        if fixed.is_known(picture):
            misfits = _misfits(picture, fixed, rings, n_pieces)
        if sector["bearing_deg"][-1] < sector["bearing_deg"][0]:
            misfits = misfits[::-1]
        rows = (np.arange(n_pieces) + 0.5) * len(sector) / n_pieces
        steps = [
            self._step(seconds, misfit)
            for seconds, misfit in zip(sector["seconds"][rows.astype(int)], misfits, strict=True)
        ]
        mean, variance, kept, spread = np.array(steps).T
        for i in reversed(range(n_pieces - 1)):
            gain = variance[i] * kept[i + 1] / spread[i + 1]
            mean[i] += gain * (mean[i + 1] - kept[i + 1] * mean[i])
            variance[i] += gain**2 * min(variance[i + 1] - spread[i + 1], 0)
        pulses = np.arange(len(sector))
        return np.interp(pulses, rows, mean), np.interp(pulses, rows, variance)

    def _step(self, seconds: float, misfit: np.ndarray) -> tuple[float, float, float, float]:
        """The new mean and variance, the share kept of the old mean, and the variance foreseen."""
        degrees, variance, power, before = self.state[0].tolist()
        kept = np.exp(-abs(seconds - before) / tuning.WANDER_S)
        spread = max(kept**2 * variance + (1 - kept**2) * power, tuning.WANDER_LEAST_DEG**2)
        mean, variance = kept * degrees, spread
        if misfit.any():
            # Student's t with 4 degrees of freedom, since a compass can also be far off.
            log_weight = -2.5 * np.log1p((_FINE - mean) ** 2 / (2 * spread))
            log_weight -= np.interp(_FINE, _SHIFTS, misfit) / tuning.MISFIT_SAMPLES
            weight = np.exp(log_weight - log_weight.max())
            mean = weight @ _FINE / weight.sum()
            variance = weight @ (_FINE - mean) ** 2 / weight.sum()
            power += (mean**2 + variance - power) / tuning.WANDER_MEMORY
        self.state[0] = mean, variance, power, seconds
        return mean, variance, kept, spread


def _misfits(picture: Picture, fixed: FixedEchoes, rings: np.ndarray, n_pieces: int) -> np.ndarray:
    """(n_pieces, shifts): the squared difference of picture and map, but for a constant.

    One or two small echoes could be slow vessels, whose motion must not be taken for wander.
    """
    expected = fixed.expected(picture, _MARGIN)
    rings = rings & (expected[_MARGIN:-_MARGIN].max(axis=0) > tuning.FIXED_SHARE)
    echoes = np.count_nonzero(rings[1:] & ~rings[:-1])
    if echoes < tuning.WANDER_ECHOES and np.count_nonzero(rings) < tuning.WANDER_LAND_RINGS:
        return np.zeros((n_pieces, len(_SHIFTS)))
    lit, expected = picture.lit[:, rings], expected[:, rings]
    expected *= expected > tuning.FIXED_SHARE / 2
    energy, misfits = (expected**2).sum(axis=1), []
    for bins in np.array_split(np.arange(len(lit)), n_pieces):
        around = slice(bins[0], bins[-1] + len(_SHIFTS))
        products = sliding_window_view(lit[bins] @ expected[around].T, len(_SHIFTS), axis=1)
        energies = np.convolve(energy[around], np.ones(len(bins)), "valid")
        misfits.append(energies - 2 * np.einsum("iij->j", products))
    return np.array(misfits)
