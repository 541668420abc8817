"""A sector's video as a picture of what echoes: bins of bearing by rings of range."""

from typing import NamedTuple

import numpy as np

from detector.contacts import tuning
from ingest.compiled import lean_kernel

WEDGES = 72


class Picture(NamedTuple):
    """`lit` is (n_bins, RINGS), from 0 to 1. Its first bin starts at `start_deg`."""

    lit: np.ndarray
    start_deg: float
    east_m: float
    north_m: float

    def at(self, bearing_deg: np.ndarray, ring: np.ndarray) -> np.ndarray:
        """The nearest value to each place."""
        middle = len(self.lit) * tuning.BIN_DEG / 2
        past = (bearing_deg - self.start_deg - middle + 180) % 360 - 180 + middle
        bins = (past / tuning.BIN_DEG).astype(np.intp).clip(0, len(self.lit) - 1)
        return self.lit[bins, ring.astype(np.intp).clip(0, tuning.RINGS - 1)]


class Painter:
    """On raw video a place echoes if it is well over the sea, the lower levels of its ring.

    `levels` is (WEDGES, RINGS): the latest mean power, 0 where there has been none.
    """

    def __init__(self) -> None:
        self.levels = np.zeros((WEDGES, tuning.RINGS), np.float32)

    def paint(self, sector: np.ndarray) -> Picture:
        order = np.argsort(sector["bearing_deg"], kind="stable")
        bearing, video = sector["bearing_deg"][order], sector["video"][order]
        step = np.ptp(bearing) / max(len(bearing) - 1, 1)
        start = bearing[0] - step / 2
        n_bins = max(1, round((np.ptp(bearing) + step) / tuning.BIN_DEG))
        edges = start + np.arange(n_bins) * tuning.BIN_DEG
        lit = _means(video, bearing, edges - max(0, step - tuning.BIN_DEG) / 2)
        if not sector["thresholded"][-1]:
            lit = (lit > tuning.LAND_OVER_SEA * self._sea(video, bearing)).astype(np.float32)
        place = (float(sector[name].mean()) for name in ("own_east_m", "own_north_m"))
        return Picture(np.minimum(lit, 1, out=lit), float(start), *place)

    def _sea(self, video: np.ndarray, bearing: np.ndarray) -> np.ndarray:
        width = 360 / WEDGES
        wedges = np.arange(bearing[0] // width, bearing[-1] // width + 1)
        self.levels[wedges.astype(np.intp) % WEDGES] = _means(video, bearing, wedges * width)
        ranked = np.sort(np.where(self.levels > 0, self.levels, np.inf), axis=0)
        rank = tuning.SEA_QUANTILE * np.count_nonzero(self.levels, axis=0)
        return ranked[rank.astype(np.intp), np.arange(tuning.RINGS)]


def _means(video: np.ndarray, bearing: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of the pulses from each edge to the next; a bin without one takes the next pulse."""
    starts = np.searchsorted(bearing, edges).clip(max=len(bearing) - 1)
    means = np.zeros((len(starts), video.shape[1]), np.float32)
    _mean_rows(video, np.append(starts, len(bearing)), means)
    return means


@lean_kernel
def _mean_rows(video: np.ndarray, starts: np.ndarray, means: np.ndarray) -> None:
    """means[i] += the mean of the rows of `video` from starts[i] to starts[i + 1], at least one."""
    for i in range(len(means)):
        stop = max(starts[i + 1], starts[i] + 1)
        weight = np.float32(1 / (stop - starts[i]))
        for row in range(starts[i], stop):
            for ring in range(means.shape[1]):
                means[i, ring] += weight * video[row, ring]
