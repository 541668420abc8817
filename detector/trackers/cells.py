"""One Kalman tracker for each range cell, running in time."""

from typing import Any

import numpy as np

from detector.trackers.bank import Bank
from detector.trackers.interface import INNOVATION_WINDOW, TrackerOptions
from detector.trackers.safeguards import (
    PATIENCE,
    Tuning,
    needs_restart,
    tuning_for,
    unpack,
    with_margin,
)
from detector.trackers.storage import (
    ALPHA,
    AVERAGED,
    BETA,
    IN_USE,
    LANES,
    LEVEL,
    VARIANCE,
    WAIT,
    load,
    quantity,
    restart,
    settle,
    store,
    warm_up,
)
from ingest.compiled import inline, named_kernel

DRIFT = 4e-6
LEVEL_DRIFT = 1e-4
REWARM = 32  # samples averaged at a restart, during which the cell has no prediction


def across_cells(name: str, step: Any) -> Any:
    @inline
    def advance(tile: np.ndarray, lane: int, power: float, tuning: Tuning) -> bool:
        state, _, _ = step(load(tile, lane), power, power, tuning)
        store(tile, lane, state)
        return needs_restart(state, tuning)

    @inline
    def learn(tile: np.ndarray, power: np.ndarray, tuning: Tuning) -> int:
        """One sample for each lane of a tile; gives the number of restarts."""
        idle = unsettled = np.int32(0)
        for lane in range(len(power)):
            running, seen = tile[WAIT + lane] == 0, power[lane] > 0
            tile[IN_USE + lane] = with_margin(load(tile, lane)) if running else np.float32(np.inf)
            idle = np.int32(idle | (not (running & seen)))
            unsettled = np.int32(unsettled | (seen & (not running)))
        # The usual case has a loop of its own, as masked stores are very slow on AMD's AVX2.
        if idle:
            for lane in range(len(power)):
                if (tile[WAIT + lane] == 0) & (power[lane] > 0):
                    unsettled = np.int32(unsettled | advance(tile, lane, power[lane], tuning))
        else:
            for lane in range(len(power)):
                unsettled = np.int32(unsettled | advance(tile, lane, power[lane], tuning))
        restarts = 0
        if unsettled:
            for lane in range(len(power)):
                if tile[WAIT + lane] > 0:
                    if power[lane] > 0:
                        warm_up(tile, lane, power[lane])
                elif needs_restart(load(tile, lane), tuning):
                    restart(tile, lane, REWARM)
                    restarts += 1
        return restarts

    def run(
        power: np.ndarray,
        first_pulse: int,
        first_cell: int,
        decimation: int,
        tiles: np.ndarray,
        restarts: np.ndarray,
        innovations: np.ndarray,
        tuning_values: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        """Write a row of `levels` for each run of pulses that starts at a kept one."""
        tuning = unpack(tuning_values)
        n_pulses, n_cells = power.shape
        phase = first_pulse % decimation
        for left in range(0, n_cells, LANES):
            index = (first_cell + left) // LANES
            tile, right = tiles[index], min(left + LANES, n_cells)
            probe = (right - left) // 2
            for row, pulse in enumerate(range(-phase, n_pulses, decimation)):
                if pulse >= 0:
                    restarts[index] += learn(tile, power[pulse, left:right], tuning)
                    update = first_pulse // decimation + row
                    if update % 16 == 0:
                        settle(tile, 0, LANES)
                    slot = update % (INNOVATION_WINDOW + 1)
                    innovations[index, slot] = power[pulse, left + probe] - tile[IN_USE + probe]
                out = levels[row, left:right]
                for lane in range(len(out)):
                    out[lane] = tile[IN_USE + lane]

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
        self._run = run

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self._run(
            power,
            first_pulse,
            first_cell,
            self.repeat,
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
