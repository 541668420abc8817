"""The scene divided by bearing, Doppler and range, and which parts of it are alike."""

import math
from collections.abc import Iterator

import numpy as np

from detector.data.looks import Layout
from detector.thresholds import tuning
from detector.thresholds.tail import BINS


class Regions:
    """A grid of (sector, group of Doppler bins, band of range cells), numbered in that order."""

    def __init__(self, layout: Layout) -> None:
        most = tuning.MOST_REGIONS if layout.n_sectors == 1 else tuning.MOST_REGIONS_A_SECTOR
        n_bands = min(max(layout.n_cells // tuning.NARROWEST_BAND, 1), tuning.MOST_BANDS)
        n_groups = min(layout.n_bins, tuning.MOST_BIN_GROUPS, most // min(n_bands, 2))
        n_bands = min(n_bands, most // n_groups)
        self.shape = layout.n_sectors, n_groups, n_bands
        self.in_sector, self.count = n_groups * n_bands, math.prod(self.shape)
        group = np.arange(layout.n_bins) * n_groups // layout.n_bins
        band = np.arange(layout.n_cells) * n_bands // layout.n_cells
        self._group_bins, self._band_cells = np.bincount(group), np.bincount(band)
        self.of_sample = (group[:, None] * n_bands + band).astype(np.int16).ravel()
        """(bins * cells,): each sample's region, in sector 0."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(bins * cells,) from a value for each region of one sector."""
        grid = values.reshape(self.shape[1:]).repeat(self._band_cells, axis=1)
        return grid.repeat(self._group_bins, axis=0).ravel()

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
        usual = np.sort(totals)[len(totals) - 1 - np.count_nonzero(totals) // 2]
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
            if self.shape[0] > 1:
                alike &= middle | (self._far_excess(above, left[alike], rate)[left] <= widening)
            yield left[alike]
            left, widening = left[~alike], widening * 1.1

    def _far_excess(self, above: np.ndarray, members: np.ndarray, rate: float) -> np.ndarray:
        """`_excess` further out in the tail, where it takes two sectors side by side to tell."""
        pool = above[members].sum(axis=0)
        index = np.count_nonzero(pool[1:BINS] > rate / tuning.FURTHER * pool[0])
        excess = _excess(above[:, index], above[:, 0], members).reshape(self.shape)
        beside = np.maximum(np.roll(excess, 1, axis=0), np.roll(excess, -1, axis=0))
        return np.minimum(excess, beside).ravel()

    def as_surroundings(self, factors: np.ndarray) -> np.ndarray:
        """No region's factor above that of all but one of its neighbours in bearing and range.

        Land and rain fill several regions. What fills one or two, scan after scan, is a ship at
        anchor, and must not set its own threshold.
        """
        grid = factors.reshape(self.shape)
        n_bands = self.shape[2]
        if n_bands == 1:
            return np.minimum(grid, np.maximum(np.roll(grid, 1, 0), np.roll(grid, -1, 0))).ravel()
        padded = np.pad(grid, ((0, 0), (0, 0), (1, 1)), "reflect")
        around = [
            np.roll(padded, turn, axis=0)[:, :, left : left + n_bands]
            for turn in (-1, 0, 1)
            for left in range(3)
            if turn or left != 1
        ]
        return np.minimum(grid, np.sort(around, axis=0)[-2]).ravel()


def _excess(counts: np.ndarray, totals: np.ndarray, members: np.ndarray) -> np.ndarray:
    """By how much counts exceed those of the members; from -1 to 1 is alike."""
    expected = np.sqrt(totals * (counts[members].sum() / max(totals[members].sum(), 1)))
    # The root of a Poisson count has a deviation of 1/2.
    leeway = np.maximum(tuning.ALIKE_DEVIATIONS / 2, (tuning.ALIKE_RATIO**0.5 - 1) * expected)
    return (np.sqrt(counts) - expected) / leeway
