"""One Kalman tracker for each range cell, running in time."""

from typing import Any

import numpy as np

from detector.trackers.bank import Bank
from detector.trackers.interface import INNOVATION_WINDOW, TrackerOptions
from detector.trackers.safeguards import ECHO_CLIP, PATIENCE, tuning_for, unpack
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
    K,
    quantity,
    settle,
)
from ingest import lanes
from ingest.compiled import inline, named_kernel
from ingest.lanes import (
    WIDTH,
    Lanes,
    load,
    load_some,
    smaller,
    store,
    store_some,
    where,
)

DRIFT = 4e-6
LEVEL_DRIFT = 1e-4
SETTLE_EVERY = 16  # updates

# Every dwell drives the variance, but decimation thins what the coefficients learn from: they learn
# from one burst of dwells in REST, once the filter is no longer young.
BURST, REST, YOUNG = 8, 4, 256
RESTING_MARGIN = 1.02  # about what `with_margin` adds
EARLY = 8  # dwells whose mean may stand in for a filter that has not started
RECURSION = (VARIANCE, K, ALPHA, BETA, AVERAGED, IN_USE)


@inline
def _recurse(tiles: np.ndarray, at: int, power: Lanes) -> None:
    """variance = k + alpha * variance + beta * power, with the coefficients as they stand."""
    variance = load(tiles, at + VARIANCE)
    running = load(tiles, at + AVERAGED) >= YOUNG
    store(tiles, at + IN_USE, where(running, RESTING_MARGIN * variance, np.inf))
    driven = load(tiles, at + K) + load(tiles, at + BETA) * smaller(power, ECHO_CLIP * variance)
    store(
        tiles,
        at + VARIANCE,
        where(power > 0, driven + load(tiles, at + ALPHA) * variance, variance),
    )


@inline
def _attend_young(tiles: np.ndarray, at: int, count: Lanes, mean: Lanes) -> None:
    """Let the `mean` of `count` samples stand in for a filter that has not started, with about the
    margin that so few need; and go on counting the samples of one that has."""
    in_use, running = load(tiles, at + IN_USE), load(tiles, at + WAIT) == 0
    stand_in = (in_use == np.inf) & (count >= EARLY)
    store(tiles, at + IN_USE, where(stand_in, mean + mean * 7 / count, in_use))
    store(
        tiles,
        at + AVERAGED,
        where(running, smaller(count + 1, YOUNG), load(tiles, at + AVERAGED)),
    )


def across_cells(name: str, learn: Any) -> Any:
    def run(
        power: np.ndarray,
        first_look: int,
        first_cell: int,
        decimation: int,
        dwells: bool,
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
            index, width = (first_cell + left) // LANES, smaller(LANES, n_cells - left)
            for row in range((phase + n_looks + decimation - 1) // decimation):
                look, update = row * decimation - phase, first_look // decimation + row
                resting = dwells & (update // BURST % REST != 0)
                for lane in range(0, width, WIDTH):
                    at = index * TILE_SIZE + lane
                    if look >= 0:
                        kept = load_some(power, look * n_cells + left + lane, width - lane)
                        if resting and lanes.every(
                            (load(tiles, at + AVERAGED) >= YOUNG) | (kept == 0)
                        ):
                            _recurse(tiles, at, kept)
                        else:
                            count, mean = (
                                load(tiles, at + AVERAGED),
                                load(tiles, at + LEVEL),
                            )
                            restarts[index] += learn(tiles, at, kept, kept, tuning)
                            if dwells:
                                _attend_young(tiles, at, count, mean)
                            if update % SETTLE_EVERY == 0:
                                settle(tiles, at)
                    in_use = load(tiles, at + IN_USE)
                    store_some(levels, row * n_cells + left + lane, in_use, width - lane)
                if look >= 0:
                    probe = width // 2
                    surprise = power[look, left + probe] - tiles[index, IN_USE + probe]
                    innovations[index, update % (INNOVATION_WINDOW + 1)] = surprise
                    # The next tile is seldom in the cache when the rows are dwells.
                    if dwells and row < len(RECURSION):
                        for lane in range(0, LANES, WIDTH):
                            lanes.prefetch(tiles, (index + 1) * TILE_SIZE + RECURSION[row] + lane)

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
        self._run, self._dwells = run, options.dwells

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self._run(
            power,
            first_pulse,
            first_cell,
            self.repeat,
            self._dwells,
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
