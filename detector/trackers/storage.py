"""Where filters are kept: 64 to a flat tile, each quantity at a constant offset.

Sixteen filters are stepped at once, as lanes. `at` is the flat index of the first one's variance.
"""

from typing import Any

import numpy as np

from detector.trackers.safeguards import (
    PRIOR_DEVIATION,
    RESTART_DEVIATION,
    WARM_UP,
    Tuning,
    is_sound,
    start,
    with_margin,
)
from ingest import lanes
from ingest.compiled import aligned_zeros, inline, subroutine
from ingest.lanes import Lanes, load, store, where

LANES = 64
VARIANCE, K, ALPHA, BETA = (field * LANES for field in range(4))
COVARIANCE = 4 * LANES
LEVEL = 14 * LANES  # and the rest of the watch after it
WAIT = 18 * LANES  # samples still to average before the filter runs
AVERAGED = 19 * LANES
IN_USE = 20 * LANES  # the prediction that pulses are being tested against
SETTLED = 21 * LANES  # slow means of alpha and beta, to restart from: a step drags them about
TILE_SIZE = 23 * LANES

REWARM = 32  # samples averaged at a restart, during which the filter has no prediction
SETTLING = 1 / 16  # gain of the slow means


def new_tiles(n_filters: int, tuning: Tuning) -> np.ndarray:
    tiles = aligned_zeros((-(-n_filters // LANES), TILE_SIZE))
    for offset, value in (ALPHA, tuning.alpha), (BETA, tuning.beta), (WAIT, WARM_UP):
        tiles[:, offset : offset + LANES] = value
    quantity(tiles, IN_USE)[:] = np.inf
    tiles[:, SETTLED:] = tiles[:, ALPHA:COVARIANCE]
    return tiles


def start_at(tiles: np.ndarray, level: float) -> None:
    """Start every filter at once, from its settled coefficients."""
    alpha, beta = (quantity(tiles, offset) for offset in (SETTLED, SETTLED + LANES))
    tiles[:, :SETTLED] = 0
    k, spread = level * (1 - alpha - beta), PRIOR_DEVIATION**2
    state = {VARIANCE: level, K: k, ALPHA: alpha, BETA: beta, LEVEL: level, LEVEL + LANES: level}
    diagonal = {0: spread * level**2, 4: spread * level**2, 7: spread, 9: spread}
    for offset, value in (
        state | {COVARIANCE + LANES * at: v for at, v in diagonal.items()}
    ).items():
        quantity(tiles, offset)[:] = value


def quantity(tiles: np.ndarray, offset: int) -> np.ndarray:
    """A view of one quantity of every filter, as (tiles, LANES)."""
    return tiles[:, offset : offset + LANES]


@subroutine
def _supervise(tiles: np.ndarray, at: int, power: Lanes, waiting: Lanes, lost: Lanes) -> int:
    """Average one more sample where `waiting`, and start a filter on its last; begin to average
    anew where a filter is `lost`. Gives the number of those."""
    wait, count, level = (
        load(tiles, at + WAIT),
        load(tiles, at + AVERAGED),
        load(tiles, at + LEVEL),
    )
    level = where(waiting, level + (power - level) / (count + 1), level)
    store(tiles, at + WAIT, where(lost, REWARM, where(waiting, wait - 1, wait)))
    store(tiles, at + AVERAGED, where(lost, 0, where(waiting, count + 1, count)))
    store(tiles, at + LEVEL, where(lost, 0, level))
    ready = lanes.bits(waiting & (wait == 1))
    while ready:
        flat, own = tiles[at // TILE_SIZE], at % TILE_SIZE + lanes.lowest_bit(ready)
        ready &= ready - 1
        deviation = PRIOR_DEVIATION if flat[own + VARIANCE] == 0 else RESTART_DEVIATION
        alpha, beta = flat[own + SETTLED], flat[own + SETTLED + LANES]
        x, p, watch = start(flat[own + LEVEL], alpha, beta, deviation)
        values = x + p + watch
        for field in range(len(values)):
            flat[own + field * LANES] = values[field]
    return lanes.count_bits(lanes.bits(lost))


@inline
def _four(tiles: np.ndarray, at: int) -> tuple[Lanes, ...]:
    one, two = load(tiles, at), load(tiles, at + LANES)
    return one, two, load(tiles, at + 2 * LANES), load(tiles, at + 3 * LANES)


@inline
def settle(tiles: np.ndarray, at: int) -> None:
    for offset in range(at, at + 2 * LANES, LANES):
        slow = load(tiles, offset + SETTLED)
        store(tiles, offset + SETTLED, slow + SETTLING * (load(tiles, offset + ALPHA) - slow))


def learner(step: Any) -> Any:
    @inline
    def learn(tiles: np.ndarray, at: int, power: Lanes, driver: Lanes, tuning: Tuning) -> int:
        """One sample for each filter, none where `power` is 0; gives the number of restarts."""
        terms = at + COVARIANCE
        p = _four(tiles, terms) + _four(tiles, terms + 4 * LANES)
        p = p + (load(tiles, terms + 8 * LANES), load(tiles, terms + 9 * LANES))  # noqa: RUF005
        state, wait = (_four(tiles, at), p, _four(tiles, at + LEVEL)), load(tiles, at + WAIT)
        active, waiting = (wait == 0) & (power > 0), (wait > 0) & (power > 0)
        after, _, _ = step(state, power, driver, tuning)
        # Only now, so that its division does not hold up the step's.
        store(tiles, at + IN_USE, where(wait == 0, with_margin(state), np.inf))
        lanes.store_each(tiles, at, LANES, after[0] + after[1] + after[2], active)
        lost = active & ~is_sound(after, tuning)
        return _supervise(tiles, at, power, waiting, lost) if lanes.bits(waiting | lost) else 0

    return learn
