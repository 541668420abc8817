"""Kalman trackers along range, fed the kept pulses joined end to end.

    flat[r]     = power[r] / profile[r]
    variance[r] = k + alpha * variance[r-1] + beta * min(flat[r-1-guard], ECHO_CLIP)
    level[r]    = variance[r] * profile[r]

Without the guard cells, oversampled video would predict a target from its own skirt. Cells far over
the profile do not drive the variance, lest a long echo mask its own far end. Each band of 64 cells
has coefficients of its own, in each Doppler bin and sector, so that land does not teach open water.
"""

from typing import Any

import numpy as np

from detector.trackers.bank import Bank
from detector.trackers.interface import INNOVATION_WINDOW, NO_MASK, TrackerOptions
from detector.trackers.range_profile import BLOCK, RangeProfile
from detector.trackers.safeguards import ECHO_CLIP, MARGIN, tuning_for, unpack
from detector.trackers.storage import (
    ALPHA,
    BETA,
    COVARIANCE,
    LANES,
    TILE_SIZE,
    VARIANCE,
    K,
    settle,
    start_at,
)
from ingest import lanes
from ingest.compiled import aligned_zeros, inline, lean_kernel, named_kernel
from ingest.lanes import WIDTH, Lanes, load, load_some, smaller, store, store_some, where

DRIFT = 1e-7
LEVEL_DRIFT = 1e-5
PATIENCE = 256.0
BAND = 64  # cells
ECHO = 32  # times the profile: such a cell neither drives the variance nor is learned from

_up_1, _up_2, _up_4, _up_8 = (lanes.shuffle(range(WIDTH - n, 2 * WIDTH - n)) for n in (1, 2, 4, 8))
_last = lanes.shuffle([WIDTH - 1] * WIDTH)


@inline
def _accumulated(x: Lanes, alpha: float) -> Lanes:
    """y[i] = x[i] + alpha * y[i-1], by doubling."""
    zero = lanes.filled(0)
    x = x + alpha * _up_1(zero, x)
    alpha *= alpha
    x = x + alpha * _up_2(zero, x)
    alpha *= alpha
    x = x + alpha * _up_4(zero, x)
    return x + alpha * alpha * _up_8(zero, x)


@inline
def _two_blocks(values: np.ndarray, block: int) -> Lanes:
    return where(lanes.first(BLOCK), lanes.get(values, block), lanes.get(values, block + 1))


@lean_kernel
def _predict(
    power: np.ndarray,
    shapes: np.ndarray,
    inverses: np.ndarray,
    first_look: int,
    decimation: int,
    masked: np.ndarray,
    tiles: np.ndarray,
    lines: np.ndarray,
    last: np.ndarray,
    kept: np.ndarray,
    levels: np.ndarray,
    top: int,
) -> int:
    """Fill `levels` from row `top` to the next kept look, and give the row after that one.

    `power` and `levels` are (looks, profiles * cells). A row of `lines` has a profile's drivers,
    after the last guard + 1 of the look before; `last` (profiles,) has its last variance. The kept
    look goes to `kept` (2, bands * 64): what to learn from, and the drivers.
    """
    n_profiles = shapes.shape[1]
    n_cells = power.shape[1] // n_profiles
    n_bands = (n_cells + BAND - 1) // BAND
    lag = lines.shape[1] - n_bands * BAND
    end = smaller(top + -(first_look + top) % decimation + 1, len(power))
    for look in range(top, end):
        is_kept = (first_look + look) % decimation == 0
        for profile in range(n_profiles):
            line, shape = lines[profile], (look * n_profiles + profile) * shapes.shape[2]
            origin, place = (look * n_profiles + profile) * n_cells, profile * n_bands * BAND
            for cell in range(lag):
                line[cell] = line[n_cells + cell]
            for cell in range(0, n_cells, WIDTH):
                flat = load_some(power, origin + cell, n_cells - cell)
                flat = flat * _two_blocks(inverses, shape + cell // BLOCK)
                store(
                    line, lag + cell, where((flat > 0) & (flat < ECHO), smaller(flat, ECHO_CLIP), 1)
                )
                if is_kept:
                    store(kept, place + cell, where(flat < ECHO, flat, 0))

            variance = lanes.filled(last[profile])
            for band in range(n_bands):
                number = profile * n_bands + band
                at = number // LANES * TILE_SIZE + number % LANES
                k, alpha, beta = (
                    lanes.get(tiles, at + K),
                    lanes.get(tiles, at + ALPHA),
                    lanes.get(tiles, at + BETA),
                )
                # As `with_margin`, from where the filter ended.
                ended = lanes.get(tiles, at + VARIANCE)
                margin = 1 + smaller(
                    MARGIN * lanes.get(tiles, at + COVARIANCE) / (ended * ended), 1
                )
                decay = _accumulated(where(lanes.first(1), alpha, 0), alpha)
                for cell in range(band * BAND, smaller(band * BAND + BAND, n_cells), WIDTH):
                    driven = _accumulated(k + beta * load(line, cell), alpha)
                    variance = driven + decay * _last(variance, variance)
                    level = margin * variance * _two_blocks(shapes, shape + cell // BLOCK)
                    store_some(levels, origin + cell, level, n_cells - cell)
                    if is_kept:
                        store(kept, kept.shape[1] + place + cell, load(line, cell + 1))
                        if cell == band * BAND:
                            lanes.put(tiles, at + VARIANCE, lanes.lane(variance, 0))
            last[profile] = lanes.lane(variance, (n_cells - 1) % WIDTH)
            for cell in range(n_cells if is_kept and len(masked) else 0):
                kept[0, place + cell] *= not masked[look, cell]
    return end


def along_range(name: str, learn: Any) -> Any:
    def run(
        kept: np.ndarray,
        tiles: np.ndarray,
        restarts: np.ndarray,
        innovations: np.ndarray,
        newest: np.ndarray,
        tuning_values: np.ndarray,
    ) -> None:
        """Learn from one kept look: 16 bands side by side, each along its own cells."""
        tuning = unpack(tuning_values)
        for cell in range(BAND):
            newest[0] = (newest[0] + 1) % (INNOVATION_WINDOW + 1)
            for band in range(0, kept.shape[1] // BAND, WIDTH):
                tile, lane, place = band // LANES, band % LANES, band * BAND + cell
                if lane == 0:
                    surprise = kept[0, place] - tiles[tile, VARIANCE]
                    innovations[tile, newest[0]] = surprise * (kept[0, place] > 0)
                power = lanes.load_apart(kept, place, BAND)
                driver = lanes.load_apart(kept, kept.shape[1] + place, BAND)
                restarts[tile] += learn(tiles, tile * TILE_SIZE + lane, power, driver, tuning)
                if cell == BAND - 1:
                    settle(tiles, tile * TILE_SIZE + lane)

    return named_kernel(name + "_along", run)


class ProfileBank(Bank):
    """The trackers of the range profiles that lie side by side in a row of power."""

    by_column = False
    repeat = 1

    def __init__(self, run: Any, n_profiles: int, n_cells: int, options: TrackerOptions) -> None:
        n_bands = -(-n_cells // BAND)
        self._n_bands = n_profiles * n_bands
        n_tiles = -(-self._n_bands // LANES)
        tuning = tuning_for(options, DRIFT, LEVEL_DRIFT, PATIENCE)
        super().__init__(options.n_sectors * n_tiles * LANES, n_tiles, tuning)
        start_at(self._tiles, 1.0)
        self._sectors = self._tiles.reshape(options.n_sectors, n_tiles, TILE_SIZE)
        self._sector, self._masked = self._sectors[0], NO_MASK
        self._profile = RangeProfile(n_profiles, n_cells, options.steady)
        self._lines = np.ones((n_profiles, options.guard_cells + 1 + n_bands * BAND), np.float32)
        self._last = np.ones(n_profiles, np.float32)
        self._kept = aligned_zeros((2, -(-self._n_bands // WIDTH) * WIDTH * BAND))
        self._decimation = options.decimation
        self._run = run

    def point(self, sector: int, masked: np.ndarray) -> None:
        self._sector, self._masked = self._sectors[sector], masked

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        """Every look is predicted, and only then learned from if it is kept."""
        (shapes, inverses), tiles, row = self._profile.follow(power), self._sector, 0
        given = power, shapes, inverses, first_pulse, self._decimation, self._masked, tiles
        while row < len(power):
            row = _predict(*given, self._lines, self._last, self._kept, levels, row)
            if (first_pulse + row - 1) % self._decimation == 0:
                learned = self._restarts, self._innovations, self._newest, self._tuning
                self._run(self._kept, tiles, *learned)

    def skip(self, updates: int) -> None:
        """Pulses are joined end to end whatever lay between them."""

    def stepped(self, cells: np.ndarray) -> None:
        """The profile follows a step at once."""

    def _running(self) -> tuple[np.ndarray, np.ndarray]:
        tiles = self._sector
        return tiles, np.arange(len(tiles) * LANES).reshape(-1, LANES) < self._n_bands

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"drivers": self._lines, "last_variance": self._last}
        return super().arrays() | own | self._profile.arrays()
