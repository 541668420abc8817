"""What each score usually is in each cell, judged from the cell's neighbours."""

import numpy as np

from detector.observation import tuning
from detector.observation.medians import along_range, deviation, median
from detector.observation.memory import Memory

LEAST_SPREAD = 1e-4  # a score that never changes still has its rounding


class Background:
    """The `level` and `spread` (tests, cells) of the latest scores; NaN where there are none.

    Both are medians over time and then along range, so a target that has always been there has
    no part in them.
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
        return self.level + np.where(abs(shift) > tuning.LEAST_SHIFT * self.spread, shift, 0)

    def add(self, scores: np.ndarray, residuals: np.ndarray) -> None:
        self.scores.add(scores)
        self.residuals.add(residuals)

    def renew(self, afresh: bool) -> None:
        """With `afresh`, past scores are measured again from the new level, which is better known
        than the one they met."""
        scores = self.scores.latest()
        usual = median(np.moveaxis(scores, 0, -1))
        self.level[:] = along_range(usual, tuning.LEVEL_STRIDES, sloping=True)
        if afresh:
            self._measure_spread(scores - self.level)
            self.residuals.replace(scores - self.expected(scores))
        self._measure_spread(self.residuals.latest())

    def _measure_spread(self, residuals: np.ndarray) -> None:
        enough = np.count_nonzero(residuals < np.inf, axis=0) >= tuning.FIRST_OBSERVATIONS
        usual = np.where(enough, deviation(np.moveaxis(residuals, 0, -1)), np.nan)
        self.spread[:] = np.maximum(along_range(usual, tuning.WIDE_STRIDES), LEAST_SPREAD)
