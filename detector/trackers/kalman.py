"""A whole tracker from a Kalman filter's two updates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from detector.trackers import stream
from detector.trackers.cells import CellBank, across_cells
from detector.trackers.interface import ClutterEstimator, Track, TrackerOptions
from detector.trackers.model import as_stored
from detector.trackers.profiles import ProfileBank, along_range
from detector.trackers.safeguards import ECHO_CLIP, PATIENCE, guarded, tuning_for
from detector.trackers.storage import learner

# A recording is fitted with nearly constant coefficients; the live trackers let them drift more.
DRIFT = 1e-9
LEVEL_DRIFT = 1e-9


def _from_triangle(terms: np.ndarray) -> np.ndarray:
    return terms[:, [[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]]]


class KalmanTracker:
    """`expand` turns the ten stored terms into the covariance, for a filter that keeps factors."""

    def __init__(
        self,
        name: str,
        predict: Callable[..., Any],
        correct: Callable[..., Any],
        expand: Callable[..., Any] = as_stored,
    ) -> None:
        step = guarded(predict, correct, expand)
        learn = learner(step)
        self._across_cells = {dwells: across_cells(name, learn, dwells) for dwells in (False, True)}
        self._along_range = along_range(name, learn)
        self._over_stream = stream.over_stream(name, step, expand)

    def per_cell(self, n_cells: int, options: TrackerOptions) -> ClutterEstimator:
        return CellBank(self._across_cells[options.dwells], n_cells, options)

    def along_range(
        self, n_profiles: int, n_cells: int, options: TrackerOptions
    ) -> ClutterEstimator:
        return ProfileBank(self._along_range, n_profiles, n_cells, options)

    def follow(self, power: np.ndarray, options: TrackerOptions, smooth: bool) -> Track:
        tuning = np.array(tuning_for(options, DRIFT, LEVEL_DRIFT, PATIENCE), np.float64)
        predicted, states = np.empty(len(power)), np.empty((len(power), 4))
        moments = np.empty((len(power) if smooth else 0, 25))
        repairs = self._over_stream(power, tuning, predicted, states, moments)
        if smooth:
            smoothed = _from_triangle(moments[:, :10])
            ahead, spread = moments[:, 10:14].copy(), _from_triangle(moments[:, 14:24])
            drivers = np.minimum(power, ECHO_CLIP * predicted)
            stream.smooth(states, smoothed, ahead, spread, drivers, moments[:, 24] > 0)

        def covariance() -> np.ndarray:
            if smooth:
                return smoothed
            moments = np.empty((len(power), 25))
            self._over_stream(power, tuning, predicted.copy(), states.copy(), moments)
            return _from_triangle(moments[:, :10])

        return Track(states[:, 0], states[:, 1:], predicted, repairs, covariance)
