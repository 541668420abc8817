"""How many plots that are not contacts to expect around the radar, and of what size."""

from typing import NamedTuple

import numpy as np

from detector.contacts import tuning

_RINGS, _WEDGES = tuning.CLUTTER_RINGS, tuning.CLUTTER_WEDGES
_WEDGE_DEG = 360 / _WEDGES
_SCANS, _PLOTS, _SIZES, _SQUARES = range(4)
_BESIDE = sum(np.roll(np.eye(_WEDGES), by, 0) * (0.25 if by else 1) for by in (-1, 0, 1))
_AT_FIRST = np.array([1.0, tuning.FIRST_CLUTTER, 0.0, 0.0])[:, None, None]


class Expected(NamedTuple):
    """Clutter at some plots: so many a scan in the area, and a square metre, of such a size."""

    rate: np.ndarray
    density: np.ndarray
    size: np.ndarray
    size_spread: np.ndarray


class Clutter:
    """It moves with the radar, as sea clutter does.

    `sums` is (4, rings, wedges), fading: of scans, plots, the plots' sizes and their squares.
    """

    def __init__(self) -> None:
        self.sums = np.zeros((4, _RINGS, _WEDGES))

    def sweep(self, start_deg: float, span_deg: float) -> None:
        """Count a look at these bearings."""
        into = (np.arange(_WEDGES) * _WEDGE_DEG - start_deg + _WEDGE_DEG) % 360
        swept = np.minimum(into, span_deg) - np.maximum(into - _WEDGE_DEG, 0)
        swept = np.maximum(swept, 0) / _WEDGE_DEG
        self.sums *= 1 - swept / tuning.CLUTTER_SCANS
        self.sums[_SCANS] += swept

    def learn(self, plots: np.ndarray, reach_m: float) -> None:
        """Count plots that no contact has claimed."""
        area, size = _area_of(plots, reach_m), plots["size"]
        for row, values in ((_PLOTS, 1.0), (_SIZES, size), (_SQUARES, size**2)):
            np.add.at(self.sums[row], area, values)

    def around(self, plots: np.ndarray, reach_m: float) -> Expected:
        """An area counts with its neighbours on the ring, and the whole ring as one more scan."""
        ring, wedge = _area_of(plots, reach_m)
        whole = self.sums.sum(axis=2, keepdims=True) + _AT_FIRST
        scans, count, sizes, squares = (self.sums @ _BESIDE + whole / whole[_SCANS])[:, ring, wedge]
        rate = np.maximum(count / scans, tuning.LEAST_CLUTTER)
        area_m2 = (2 * ring + 1) * (np.pi * (reach_m / _RINGS) ** 2 / _WEDGES)
        # Two plots like the one in question keep a thinly known area from judging by size.
        mean = (sizes + 2 * plots["size"]) / (count + 2)
        variance = (squares + 2 * plots["size"] ** 2) / (count + 2) - mean**2
        spread = np.sqrt(np.maximum(variance, tuning.SIZE_SPREAD**2))
        return Expected(rate, rate / area_m2 * (1 + tuning.CLUMPING * rate), mean, spread)


def _area_of(plots: np.ndarray, reach_m: float) -> tuple[np.ndarray, np.ndarray]:
    ring = np.minimum((plots["range_m"] * (_RINGS / reach_m)).astype(np.intp), _RINGS - 1)
    return ring, (plots["bearing_deg"] / _WEDGE_DEG).astype(np.intp) % _WEDGES
