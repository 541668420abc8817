"""One Kalman tracker for each range cell, running in time."""

from functools import cached_property
from typing import Any

import numpy as np

from detector.data.piece import FIRST_CELL, FIRST_LOOK, LEVELS, POWER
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
    SETTLED,
    TILE_SIZE,
    VARIANCE,
    WAIT,
    K,
    quantity,
    settle,
)
from ingest import lanes
from ingest.bound import Bound
from ingest.compiled import inline, named_kernel
from ingest.lanes import (
    WIDTH,
    Lanes,
    get,
    load,
    load_some,
    put,
    smaller,
    store,
    store_some,
    where,
)

DRIFT = 4e-6
LEVEL_DRIFT = 1e-4
SETTLE_EVERY = 16  # updates
SLOTS = INNOVATION_WINDOW + 1

# Every dwell drives the variance, but decimation thins what the coefficients learn from: they learn
# from one burst of dwells in REST, once the filter is no longer young.
BURST, REST, YOUNG = 8, 4, 256
RESTING_MARGIN = 1.02  # about what `with_margin` adds
EARLY = 8  # dwells whose mean may stand in for a filter that has not started
RECURSION = (VARIANCE, K, ALPHA, BETA, AVERAGED, IN_USE)


@inline
def _driven(tiles: np.ndarray, at: int, variance: Lanes, power: Lanes) -> Lanes:
    """k + alpha * variance + beta * power, with the coefficients as they stand."""
    driven = load(tiles, at + K) + load(tiles, at + BETA) * smaller(power, ECHO_CLIP * variance)
    return where(power > 0, driven + load(tiles, at + ALPHA) * variance, variance)


@inline
def _recurse(tiles: np.ndarray, at: int, power: Lanes) -> None:
    variance = load(tiles, at + VARIANCE)
    running = load(tiles, at + AVERAGED) >= YOUNG
    store(tiles, at + IN_USE, where(running, RESTING_MARGIN * variance, np.inf))
    store(tiles, at + VARIANCE, _driven(tiles, at, variance, power))


@inline
def _rested(
    tiles: np.ndarray, origin: int, power: np.ndarray, left: int, levels: np.ndarray
) -> bool:
    """`_recurse` for every look of a whole tile, if none of its filters is young; true if so."""
    youngest = lanes.filled(np.inf)
    for lane in range(0, LANES, WIDTH):
        youngest = smaller(youngest, load(tiles, origin + lane + AVERAGED))
    if not lanes.every(youngest >= YOUNG):
        return False
    for lane in range(0, LANES, WIDTH):
        at, place = origin + lane, left + lane
        for offset in RECURSION:
            lanes.prefetch(tiles, at + 2 * TILE_SIZE + offset)
        in_use = variance = load(tiles, at + VARIANCE)
        for _ in range(len(power)):
            in_use = RESTING_MARGIN * variance
            store(levels, place, in_use)
            variance, place = (
                _driven(tiles, at, variance, load(power, place)),
                place + power.shape[1],
            )
        store(tiles, at + IN_USE, in_use)
        store(tiles, at + VARIANCE, variance)
    return True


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


@inline
def _hand_on(tiles: np.ndarray, at: int, levels: np.ndarray, place: int, count: int) -> None:
    store_some(levels, place, load(tiles, at + IN_USE), count)


def across_cells(name: str, learn: Any, dwells: bool) -> Any:
    def run(
        power: np.ndarray,
        first_look: int,
        first_cell: int,
        decimation: int,
        tiles: np.ndarray,
        restarts: np.ndarray,
        innovations: np.ndarray,
        newest: np.ndarray,
        tuning_values: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        """From `power` (looks, cells), a row of `levels` for each run from a kept look on."""
        tuning = unpack(tuning_values)
        n_looks, n_cells = power.shape
        first_update, phase = first_look // decimation, first_look % decimation
        n_rows, first_row = (phase + n_looks + decimation - 1) // decimation, int(phase > 0)
        last_update, first_slot = first_update + n_rows - 1, (first_update + first_row) % SLOTS
        newest[0] = last_update % SLOTS
        at_rest = (decimation == 1) & (first_update // BURST % REST != 0)
        at_rest &= first_update // (BURST * REST) == last_update // (BURST * REST)
        for left in range(0, n_cells, LANES):
            index, width = (first_cell + left) // LANES, smaller(LANES, n_cells - left)
            origin, n_tracked = index * TILE_SIZE, n_rows
            for lane in range(0, width * first_row, WIDTH):
                _hand_on(tiles, origin + lane, levels, left + lane, width - lane)
            if dwells:  # noqa: SIM102 - known when compiling
                if at_rest and width == LANES and _rested(tiles, origin, power, left, levels):
                    n_tracked = 0
            for row in range(first_row, n_tracked):
                source, update = (row * decimation - phase) * n_cells + left, first_update + row
                for lane in range(0, width, WIDTH):
                    at, kept = origin + lane, load_some(power, source + lane, width - lane)
                    lanes.prefetch(power, source + decimation * n_cells + lane)
                    if dwells:
                        count, mean = load(tiles, at + AVERAGED), load(tiles, at + LEVEL)
                        resting = update // BURST % REST != 0
                        if resting and lanes.every((count >= YOUNG) | (kept == 0)):
                            _recurse(tiles, at, kept)
                            _hand_on(tiles, at, levels, row * n_cells + left + lane, width - lane)
                            continue
                    if row == first_row:  # the next tile is seldom in the cache
                        for offset in range(0, SETTLED, LANES):
                            lanes.prefetch(tiles, at + TILE_SIZE + offset)
                    restarted = learn(tiles, at, kept, kept, tuning)
                    if restarted:
                        restarts[index] += restarted
                    if dwells:
                        _attend_young(tiles, at, count, mean)
                    if update % SETTLE_EVERY == 0:
                        settle(tiles, at)
                    _hand_on(tiles, at, levels, row * n_cells + left + lane, width - lane)
            probe, slot = left + width // 2, first_slot
            for row in range(first_row, n_rows):
                sample = get(power, (row * decimation - phase) * n_cells + probe)
                put(innovations, index * SLOTS + slot, sample - get(levels, row * n_cells + probe))
                slot = slot + 1 if slot < SLOTS - 1 else 0

    return named_kernel(name + "_dwells" * dwells, run)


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

    @cached_property
    def steps(self) -> tuple[Bound]:
        state = self._tiles, self._restarts, self._innovations, self._newest, self._tuning
        where = FIRST_LOOK, FIRST_CELL, self.repeat
        return (Bound(self._run, POWER, *where, *state, LEVELS),)

    def cuts(self, height: int) -> tuple[int, int]:
        """With a row of levels for every look, fewer looks fit in the cache."""
        return height if self.repeat > 2 else -(-height // 3), 0

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self.steps[0](power=power, first_look=first_pulse, first_cell=first_cell, levels=levels)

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
