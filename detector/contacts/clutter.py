"""How many plots that are not contacts to expect around the radar, and of what size."""

import numpy as np

from detector.contacts import tuning

_SHAPE = (tuning.CLUTTER_RINGS, tuning.CLUTTER_WEDGES)
_WEDGE_DEG = 360 / tuning.CLUTTER_WEDGES
# Fading sums for each area: of scans, of plots, and of the plots' sizes and their squares.
AREA = np.dtype([(name, "f8") for name in ("scans", "plots", "size", "size_squared")])


class Clutter:
    """It moves with the radar, as sea clutter does."""

    def __init__(self) -> None:
        self.areas = np.zeros(_SHAPE, AREA)

    def sweep(self, start_deg: float, span_deg: float) -> None:
        """Count a look at these bearings."""
        into = (np.arange(_SHAPE[1]) * _WEDGE_DEG - start_deg + _WEDGE_DEG) % 360
        swept = (np.minimum(into, span_deg) - np.maximum(into - _WEDGE_DEG, 0)).clip(0) / _WEDGE_DEG
        for name in AREA.names or ():
            self.areas[name] *= 1 - swept / tuning.CLUTTER_SCANS
        self.areas["scans"] += swept

    def learn(self, plots: np.ndarray, reach_m: float) -> None:
        """Count plots that no contact has claimed."""
        area, size = _area_of(plots, reach_m), plots["size"]
        for name, values in (("plots", 1.0), ("size", size), ("size_squared", size**2)):
            np.add.at(self.areas[name], area, values)

    def around(self, plots: np.ndarray, reach_m: float) -> tuple[np.ndarray, ...]:
        """At each plot: plots a scan in its area and a square metre; mean size and its deviation.

        An area counts with its neighbours on the ring, and the whole ring stands in for one scan.
        """
        area = _area_of(plots, reach_m)
        sums = {}
        ring_scans = self.areas["scans"].sum(axis=1, keepdims=True) + 1
        unseen = {"scans": 1.0, "plots": 0.3, "size": 0.0, "size_squared": 0.0}
        for name, least in unseen.items():
            own = self.areas[name]
            ring = (own.sum(axis=1, keepdims=True) + least) / ring_scans
            sums[name] = (own + (np.roll(own, 1, 1) + np.roll(own, -1, 1)) / 4 + ring)[area]
        rate = np.maximum(sums["plots"] / sums["scans"], tuning.LEAST_CLUTTER)
        area_m2 = np.pi * (2 * area[0] + 1) * (reach_m / _SHAPE[0]) ** 2 / _SHAPE[1]
        # Two plots like the one in question keep a thinly known area from judging by size.
        count, size = sums["plots"] + 2, plots["size"]
        mean = (sums["size"] + 2 * size) / count
        variance = (sums["size_squared"] + 2 * size**2) / count - mean**2
        return rate, rate / area_m2, mean, np.sqrt(variance.clip(tuning.SIZE_SPREAD**2))


def _area_of(plots: np.ndarray, reach_m: float) -> tuple[np.ndarray, np.ndarray]:
    ring = (plots["range_m"] / reach_m * _SHAPE[0]).astype(np.intp).clip(0, _SHAPE[0] - 1)
    return ring, (plots["bearing_deg"] // _WEDGE_DEG).astype(np.intp) % _SHAPE[1]
