"""The scene divided by bearing, Doppler and range, and which parts of it are alike."""

import math
from collections.abc import Iterator

import numpy as np

from detector.data.looks import Layout
from detector.thresholds import tuning
from detector.thresholds.tail import BINS


class Regions:
    """A grid of (layer, sector, group of Doppler bins, band of range cells), in that order.

    Where the clutter level is shared along range, a coast or a shower may cross a region. Samples
    on its brighter side then lie in a second layer, so the water has its own factor up to the edge.
    """

    def __init__(self, layout: Layout, layered: bool, divided: bool = True) -> None:
        most = tuning.MOST_REGIONS if layout.n_sectors == 1 else tuning.MOST_REGIONS_A_SECTOR
        if not divided:  # nothing is learned, so one region will do
            most, layered = 1, False
        n_bands = min(max(layout.n_cells // tuning.NARROWEST_BAND, 1), tuning.MOST_BANDS)
        n_groups = min(layout.n_bins, tuning.MOST_BIN_GROUPS, max(most // min(n_bands, 2), 1))
        n_bands = min(n_bands, most // n_groups)
        self.shape = 1 + layered, layout.n_sectors, n_groups, n_bands
        self.in_sector, self.count = n_groups * n_bands, math.prod(self.shape)
        self.in_layer = layout.n_sectors * self.in_sector
        group = np.arange(layout.n_bins) * n_groups // layout.n_bins
        band = np.arange(layout.n_cells) * n_bands // layout.n_cells
        self._group_bins, self._band_cells = np.bincount(group), np.bincount(band)
        self.of_sample = (group[:, None] * n_bands + band).astype(np.int16).ravel()
        """(bins * cells,): each sample's region, in sector 0 of the first layer."""
        self.band_ends = np.zeros((2, 0), np.int32)
        """(2, bins * cells): the first and last sample of each one's band; empty with one layer."""
        if layered:
            ends = self._band_cells.cumsum()
            cells = np.array([ends - self._band_cells, ends - 1])[:, None, band]
            profiles = np.arange(layout.n_bins)[:, None] * layout.n_cells
            self.band_ends = np.ascontiguousarray((profiles + cells).reshape(2, -1), np.int32)

    def fill_doppler(self, counts: np.ndarray, members: np.ndarray) -> bool:
        """Whether most Doppler bins have about as many of `counts` (regions,) as the members.

        A target has one Doppler, but a spike or a glitch has all.
        """
        others = tuple(axis for axis in range(4) if axis != 2)
        by_group = counts.reshape(self.shape).max(axis=others)
        return len(by_group) > 1 and bool(np.median(by_group) > counts[members].mean() / 4)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(bins * cells,) from a value for each region of one sector and layer."""
        grid = values.reshape(self.shape[2:]).repeat(self._band_cells, axis=1)
        return grid.repeat(self._group_bins, axis=0).ravel()

    def in_all_layers(self, regions: np.ndarray) -> np.ndarray:
        return (regions + np.arange(0, self.count, self.in_layer)[:, None]).ravel()

    def classes(self, above: np.ndarray, pfa: float) -> Iterator[np.ndarray]:
        """The regions in classes with like tails, from `above` (regions, BINS + 1).

        Regions are compared by their counts over one ratio, as far out in the tail as a single
        region can tell. The first class is that of the median region, and takes all that are not
        clearly different, so a region with few samples borrows from the whole.
        """
        totals = above[:, 0].astype(float)
        left, widening = np.arange(len(above)), 1.0
        if len(above) == 1 or not totals.any():
            yield left
            return
        usual = totals @ totals / totals.sum()  # the size of the region that a sample lies in
        rate = max(tuning.TELLING / usual, pfa, tuning.RAREST_TELLING)
        rate = min(rate, tuning.COMMONEST_TELLING)
        quantile_bin = np.count_nonzero(above[:, 1:BINS] > rate * above[:, :1], axis=1)
        while len(left):
            order = left[np.argsort(quantile_bin[left], kind="stable")]
            weight = np.cumsum(totals[order])
            middle = left == order[np.searchsorted(weight, weight[-1] / 2)]
            counts, alike = above[left, quantile_bin[left[middle]]], middle
            for _ in range(2):  # the second time about the middle of the class
                alike = middle | (abs(_excess(counts, totals[left], alike)) <= widening)
            if self.shape[1] > 1:
                alike &= middle | (self._far_excess(above, left[alike], rate)[left] <= widening)
            yield left[alike]
            left, widening = left[~alike], widening * 1.1

    def _far_excess(self, above: np.ndarray, members: np.ndarray, rate: float) -> np.ndarray:
        """`_excess` further out in the tail, where it takes two sectors side by side to tell."""
        pool = above[members].sum(axis=0)
        index = np.count_nonzero(pool[1:BINS] > rate / tuning.FURTHER * pool[0])
        excess = _excess(above[:, index], above[:, 0], members).reshape(self.shape)
        beside = np.maximum(np.roll(excess, 1, axis=1), np.roll(excess, -1, axis=1))
        return np.minimum(excess, beside).ravel()

    def as_surroundings(self, factors: np.ndarray, textbook: float = 0.0) -> np.ndarray:
        """Each region's factor as far as two of the four sectors nearest to it bear it out.

        Land and rain fill three sectors side by side, or three bands. What fills less, scan after
        scan, is a ship at anchor, and must not set its own threshold. A factor a little under those
        around it is low by chance. The second layer is land, and stays as it is.
        """
        grid = factors.reshape(self.shape).copy()
        first = grid[0]
        around = np.array([np.roll(first, turn, axis=0) for turn in (-2, -1, 1, 2)])
        around.sort(axis=0)
        limit = around[-2]
        # Water beside land is as low as the water on its other side, and far lower than the land.
        doubtful = (first > around[1]) | (limit <= tuning.BY_CHANCE**2 * first)
        doubtful |= tuning.BY_CHANCE * first < textbook  # so smooth that any wave would fire
        first[doubtful] = limit.clip(first, tuning.BY_CHANCE * first)[doubtful]
        inner = limit[:, :, 1:-1]
        np.maximum(inner, np.minimum(first[:, :, :-2], first[:, :, 2:]), out=inner)
        np.minimum(first, limit, out=first)
        return grid.ravel()


def _excess(counts: np.ndarray, totals: np.ndarray, members: np.ndarray) -> np.ndarray:
    """By how much counts exceed those of the members; from -1 to 1 is alike."""
    expected = np.sqrt(totals * (counts[members].sum() / max(totals[members].sum(), 1)))
    # The root of a Poisson count has a deviation of 1/2.
    leeway = np.maximum(tuning.ALIKE_DEVIATIONS / 2, (tuning.ALIKE_RATIO**0.5 - 1) * expected)
    return (np.sqrt(counts) - expected) / leeway
