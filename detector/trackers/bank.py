"""The state that a set of live Kalman trackers keeps, whichever way it runs."""

import numpy as np

from detector.trackers.interface import INNOVATION_WINDOW, Summary
from detector.trackers.safeguards import Tuning
from detector.trackers.storage import ALPHA, BETA, LANES, LEVEL, WAIT, K, new_tiles, quantity


class Bank:
    def __init__(self, n_filters: int, n_probes: int, tuning: Tuning) -> None:
        self._tuning = np.array(tuning, np.float32)
        self._tiles = new_tiles(n_filters, tuning)
        self._restarts = np.zeros(n_probes, np.int64)
        self._innovations = np.zeros((n_probes, INNOVATION_WINDOW + 1), np.float32)
        self._newest = np.full(1, INNOVATION_WINDOW, np.int64)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "tiles": self._tiles,
            "restarts": self._restarts,
            "innovations": self._innovations,
            "newest": self._newest,
        }

    def summary(self) -> Summary:
        repairs = int(self._restarts.sum())
        tiles, running = self._running()
        running &= quantity(tiles, WAIT) == 0
        if not running.any():
            return Summary(repairs)
        k, alpha, beta, level = (quantity(tiles, at)[running] for at in (K, ALPHA, BETA, LEVEL))
        medians = np.median([k / level, alpha, beta], axis=1).tolist()
        return Summary(repairs, tuple(medians), self._autocorrelation())

    def _running(self) -> tuple[np.ndarray, np.ndarray]:
        """Enough tiles for a median, and which of their filters are in use."""
        tiles = self._tiles[:: -(-len(self._tiles) // 64)]
        return tiles, np.ones((len(tiles), LANES), np.bool_)

    def _autocorrelation(self) -> float:
        """sum e[i] e[i+1] / sqrt(sum e[i]^2 sum e[i+1]^2) over the window, mean of the probes."""
        window = np.roll(self._innovations, -1 - self._newest[0], axis=1).astype(np.float64)
        window[~np.isfinite(window)] = 0
        early, late = window[:, :-1], window[:, 1:]
        norm = np.sqrt((early * early).sum(axis=1) * (late * late).sum(axis=1))
        if not norm.any():
            return np.nan
        return float(np.mean((early * late).sum(axis=1)[norm > 0] / norm[norm > 0]))
