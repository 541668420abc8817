"""What each score usually is in each cell, judged from the cell's neighbours."""

import numpy as np

from detector.observation import tuning
from detector.observation.medians import MEDIAN_SIZE, along_range, deviation, median
from detector.observation.memory import Memory
from detector.observation.tuning import CROSSING, STEADY

LEAST_SPREAD = 1e-4  # a score that never changes still has its rounding


class Background:
    """The `level` and `spread` (tests, cells) of the latest scores; NaN where there are none.

    Both are medians over time and then along range, so a target that has always been there has
    no part in them. Only where the neighbours differ among themselves does a cell's own past count.
    """

    def __init__(self, n_tests: int, n_cells: int, observations: int) -> None:
        least, most = tuning.WINDOW_RANGE
        self.window = min(max(observations, least, tuning.WINDOW_SCORES // n_cells), most)
        self.scores = Memory(self.window, n_tests, n_cells)
        self.residuals = Memory(self.window, n_tests, n_cells)
        self.level = np.full((n_tests, n_cells), np.nan, np.float32)
        self.spread = self.level.copy()

    def expected(self, scores: np.ndarray) -> np.ndarray:
        """The level, moved where all the cells around have moved: rain, or a change of gain."""
        if scores.shape[-1] < tuning.WIDE_STRIDES[-1]:
            return self.level
        shift = along_range(scores - self.level, tuning.WIDE_STRIDES)
        shift = np.where(abs(shift) > tuning.LEAST_SHIFT * self.spread, shift, 0)
        shift[..., CROSSING, :] = shift[..., STEADY, :]  # one fast target raises many cells' paths
        return self.level + shift

    def add(self, scores: np.ndarray, residuals: np.ndarray) -> None:
        self.scores.add(scores)
        self.residuals.add(residuals)

    def renew(self, afresh: bool) -> None:
        """With `afresh`, past scores are measured again from the new level, which is better known
        than the one they met."""
        scores = self.scores.latest()
        own = median(np.moveaxis(scores, 0, -1))
        around = along_range(own, tuning.LEVEL_STRIDES, sloping=True)
        apart = np.nan_to_num(own - around)
        roughness = self._roughness(apart, scores - own)
        reach = tuning.ROUGH_REACH * roughness
        self.level[:] = around + apart.clip(-reach, reach)
        if afresh:
            self._measure_spread(scores - self.level, roughness)
            self.residuals.replace(scores - self.expected(scores))
        self._measure_spread(self.residuals.latest(), roughness)

    def _roughness(self, apart: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """How far the cells around each one differ for good, as on land; 0 on the sea."""
        sizes = np.where(apart != 0, abs(apart), np.nan)  # a cell that is the median tells nothing
        sizes = along_range(sizes, tuning.LEVEL_STRIDES) / MEDIAN_SIZE
        changing = along_range(deviation(np.moveaxis(changes, 0, -1)), tuning.LEVEL_STRIDES)
        by_chance = tuning.ROUGH_BY_CHANCE * changing / np.sqrt(len(changes))
        beyond = np.fmax(sizes - by_chance, 0)
        roughness = np.nan_to_num(beyond**2 / (beyond + changing + LEAST_SPREAD))  # a gentle start
        # A median is unsure at the shore, so the land reaches a little further.
        for stride in 1, 2:
            edged = np.pad(roughness, ((0, 0), (stride, stride)))
            roughness = np.maximum(
                roughness, np.maximum(edged[:, : -2 * stride], edged[:, 2 * stride :])
            )
        return roughness

    def _measure_spread(self, residuals: np.ndarray, roughness: np.ndarray) -> None:
        enough = np.count_nonzero(residuals < np.inf, axis=0) >= tuning.FIRST_OBSERVATIONS
        own = np.where(enough, deviation(np.moveaxis(residuals, 0, -1)), np.nan)
        around = along_range(own, tuning.WIDE_STRIDES)
        spread = around + np.nan_to_num(own - around).clip(0, roughness)
        self.spread[:] = np.maximum(spread, LEAST_SPREAD)
