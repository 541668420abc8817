"""One Kalman tracker for each range cell, running in time."""

from typing import Any

import numpy as np

from detector.trackers.bank import Bank
from detector.trackers.interface import INNOVATION_WINDOW, TrackerOptions
from detector.trackers.safeguards import PATIENCE, tuning_for, unpack
from detector.trackers.storage import (
    ALPHA,
    AVERAGED,
    BETA,
    IN_USE,
    LANES,
    LEVEL,
    REWARM,
    TILE_SIZE,
    VARIANCE,
    WAIT,
    quantity,
    settle,
)
from ingest import lanes
from ingest.compiled import named_kernel
from ingest.lanes import WIDTH, load, load_some, store, store_some, where

DRIFT = 4e-6
LEVEL_DRIFT = 1e-4
SETTLE_EVERY = 16  # updates
EARLY = 8  # samples whose mean may stand in for a filter that has not started


def across_cells(name: str, learn: Any) -> Any:
    def run(
        power: np.ndarray,
        first_look: int,
        first_cell: int,
        decimation: int,
        early: bool,
        tiles: np.ndarray,
        restarts: np.ndarray,
        innovations: np.ndarray,
        tuning_values: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        """From `power` (looks, cells), a row of `levels` for each run from a kept look on."""
        tuning = unpack(tuning_values)
        n_looks, n_cells = power.shape
        phase = first_look % decimation
        for left in range(0, n_cells, LANES):
            index, width = (first_cell + left) // LANES, min(LANES, n_cells - left)
            for row in range((phase + n_looks + decimation - 1) // decimation):
                look, update = row * decimation - phase, first_look // decimation + row
                for lane in range(0, width, WIDTH):
                    at = index * TILE_SIZE + lane
                    if look >= 0:
                        kept = load_some(power, look * n_cells + left + lane, width - lane)
                        count, mean = load(tiles, at + AVERAGED), load(tiles, at + LEVEL)
                        restarts[index] += learn(tiles, at, kept, kept, tuning)
                        if early:  # with about the margin that a mean of so few samples needs
                            in_use = load(tiles, at + IN_USE)
                            stand_in = (in_use == np.inf) & (count >= EARLY)
                            store(
                                tiles, at + IN_USE, where(stand_in, mean + mean * 7 / count, in_use)
                            )
                        if update % SETTLE_EVERY == 0:
                            settle(tiles, at)
                    in_use = load(tiles, at + IN_USE)
                    store_some(levels, row * n_cells + left + lane, in_use, width - lane)
                if look >= 0:
                    probe = width // 2
                    surprise = power[look, left + probe] - tiles[index, IN_USE + probe]
                    innovations[index, update % (INNOVATION_WINDOW + 1)] = surprise
                    # The next tile is seldom in the cache when the rows are dwells.
                    for line in range(row * 12, min(row * 12 + 12, TILE_SIZE // WIDTH)):
                        lanes.prefetch(tiles, (index + 1) * TILE_SIZE + line * WIDTH)

    return named_kernel(name, run)


class CellBank(Bank):
    """A kept pulse, and those up to the next, are tested against a prediction from earlier kept
    pulses alone. So an echo shorter than the decimation cannot raise its own threshold.
    """

    by_column = True

    def __init__(self, run: Any, n_cells: int, options: TrackerOptions) -> None:
        tuning = tuning_for(options, DRIFT, LEVEL_DRIFT, PATIENCE)
        super().__init__(n_cells, -(-n_cells // LANES), tuning)
        self.repeat = options.decimation
        self._run, self._early = run, options.early

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self._run(
            power,
            first_pulse,
            first_cell,
            self.repeat,
            self._early,
            self._tiles,
            self._restarts,
            self._innovations,
            self._tuning,
            levels,
        )
        self._newest[0] = (first_pulse + len(power) - 1) // self.repeat % (INNOVATION_WINDOW + 1)

    def skip(self, updates: int) -> None:
        """Relax the variance towards its level by (alpha + beta)^updates."""
        variance, level, in_use, wait, alpha, beta = (
            quantity(self._tiles, offset) for offset in (VARIANCE, LEVEL, IN_USE, WAIT, ALPHA, BETA)
        )
        remembered = (alpha + beta) ** np.float32(updates)
        variance[:] = remembered * variance + (1 - remembered) * level
        in_use[:] = np.where(wait == 0, variance, np.inf)

    def stepped(self, cells: np.ndarray) -> None:
        """Left to climb the step alone, a filter would take it for a large beta."""
        index, lane = np.divmod(cells, LANES)
        running = self._tiles[index, WAIT + lane] == 0
        index, lane = index[running], lane[running]
        self._tiles[index, WAIT + lane] = REWARM
        self._tiles[index, AVERAGED + lane] = self._tiles[index, LEVEL + lane] = 0
        np.add.at(self._restarts, index, 1)
