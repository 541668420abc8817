"""Where filters are kept: 64 to a flat tile, each quantity at a constant offset.

The compiler can then see that the quantities do not overlap, and runs the lanes side by side.
"""

import numpy as np

from detector.trackers.safeguards import (
    PRIOR_DEVIATION,
    RESTART_DEVIATION,
    WARM_UP,
    Filter,
    Tuning,
    start,
)
from ingest.compiled import aligned_zeros, inline

LANES = 64
VARIANCE, K, ALPHA, BETA = (field * LANES for field in range(4))
COVARIANCE = 4 * LANES
LEVEL = 14 * LANES  # and the rest of the watch after it
WAIT = 18 * LANES  # samples still to average before the filter runs
AVERAGED = 19 * LANES
IN_USE = 20 * LANES  # the prediction that pulses are being tested against
SETTLED = 21 * LANES  # slow means of alpha and beta, to restart from: a step drags them about
TILE_SIZE = 23 * LANES


def new_tiles(n_filters: int, tuning: Tuning) -> np.ndarray:
    tiles = aligned_zeros((-(-n_filters // LANES), TILE_SIZE))
    for offset, value in (ALPHA, tuning.alpha), (BETA, tuning.beta), (WAIT, WARM_UP):
        tiles[:, offset : offset + LANES] = value
    quantity(tiles, IN_USE)[:] = np.inf
    tiles[:, SETTLED:] = tiles[:, ALPHA:COVARIANCE]
    return tiles


def quantity(tiles: np.ndarray, offset: int) -> np.ndarray:
    """A view of one quantity of every lane, as (tiles, LANES)."""
    return tiles[:, offset : offset + LANES]


@inline
def _four(tile: np.ndarray, at: int) -> tuple[float, float, float, float]:
    return tile[at], tile[at + LANES], tile[at + 2 * LANES], tile[at + 3 * LANES]


@inline
def load(tile: np.ndarray, lane: int) -> Filter:
    at = COVARIANCE + lane
    last = tile[at + 8 * LANES], tile[at + 9 * LANES]
    p = _four(tile, at) + _four(tile, at + 4 * LANES) + last
    return _four(tile, lane), p, _four(tile, LEVEL + lane)


@inline
def _put_four(tile: np.ndarray, at: int, values: tuple[float, ...]) -> None:
    tile[at], tile[at + LANES], tile[at + 2 * LANES], tile[at + 3 * LANES] = values


@inline
def store(tile: np.ndarray, lane: int, state: Filter) -> None:
    x, p, watch = state
    at = COVARIANCE + lane
    _put_four(tile, lane, x)
    _put_four(tile, at, p[:4])
    _put_four(tile, at + 4 * LANES, p[4:8])
    tile[at + 8 * LANES], tile[at + 9 * LANES] = p[8:]
    _put_four(tile, LEVEL + lane, watch)


@inline
def settle(tile: np.ndarray, first_lane: int, end_lane: int) -> None:
    for offset in 0, LANES:
        present, slow = tile[ALPHA + offset + first_lane :], tile[SETTLED + offset + first_lane :]
        for lane in range(end_lane - first_lane):
            slow[lane] += np.float32(1 / 16) * (present[lane] - slow[lane])


@inline
def warm_up(tile: np.ndarray, lane: int, power: float) -> None:
    """Average one more sample of a waiting lane, and start its filter on the last."""
    tile[AVERAGED + lane] += 1
    tile[WAIT + lane] -= 1
    tile[LEVEL + lane] += (power - tile[LEVEL + lane]) / tile[AVERAGED + lane]
    if tile[WAIT + lane] == 0:
        deviation = PRIOR_DEVIATION if tile[VARIANCE + lane] == 0 else RESTART_DEVIATION
        alpha, beta = tile[SETTLED + lane], tile[SETTLED + LANES + lane]
        store(tile, lane, start(tile[LEVEL + lane], alpha, beta, deviation))


@inline
def restart(tile: np.ndarray, lane: int, wait: int) -> None:
    """Forget the level and average it anew."""
    tile[WAIT + lane] = wait
    tile[AVERAGED + lane] = 0
    tile[LEVEL + lane] = 0
