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

from detector.data.piece import FIRST_LOOK, LEVELS, MASKED, NO_MASK, POWER, SECTOR
from detector.trackers.bank import Bank
from detector.trackers.interface import INNOVATION_WINDOW, TrackerOptions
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
from ingest.bound import Bound
from ingest.compiled import aligned_zeros, inline, lean_kernel, named_kernel
from ingest.lanes import WIDTH, Lanes, get, load, load_some, put, smaller, store, store_some, where

DRIFT = 1e-7
LEVEL_DRIFT = 1e-5
PATIENCE = 256.0
BAND = 64  # cells
AT_ONCE = 40_960  # samples
N_TERMS = 2 * WIDTH
ECHO = 32  # times the profile: such a cell neither drives the variance nor is learned from

_up_1, _up_2, _up_4, _up_8 = (lanes.shuffle(range(WIDTH - n, 2 * WIDTH - n)) for n in (1, 2, 4, 8))
_last = lanes.shuffle([WIDTH - 1] * WIDTH)
_halves = lanes.shuffle([0] * BLOCK + [1] * BLOCK)


@inline
def _accumulated(x: Lanes, zero: Lanes, powers: tuple[float, ...]) -> Lanes:
    """y[i] = x[i] + alpha * y[i-1], by doubling; `powers` are alpha^1, 2, 4 and 8."""
    x = x + powers[0] * _up_1(zero, x)
    x = x + powers[1] * _up_2(zero, x)
    x = x + powers[2] * _up_4(zero, x)
    return x + powers[3] * _up_8(zero, x)


@inline
def _two_blocks(values: np.ndarray, block: int) -> Lanes:
    return _halves(load(values, block), load(values, block))


@inline
def _note_terms(tiles: np.ndarray, band: int, terms: np.ndarray) -> None:
    """A band's row of `terms`: alpha^1 to alpha^16, then k, beta and the margin."""
    at, row = band // LANES * TILE_SIZE + band % LANES, band * N_TERMS
    alpha, ended = get(tiles, at + ALPHA), get(tiles, at + VARIANCE)
    squared = alpha * alpha
    fourth = squared * squared
    powers = alpha, squared, fourth, fourth * fourth
    store(terms, row, _accumulated(where(lanes.first(1), alpha, 0), lanes.filled(0), powers))
    put(terms, row + WIDTH, get(tiles, at + K))
    put(terms, row + WIDTH + 1, get(tiles, at + BETA))
    # As `with_margin`, from where the filter ended.
    margin = 1 + smaller(MARGIN * get(tiles, at + COVARIANCE) / (ended * ended), 1)
    put(terms, row + WIDTH + 2, margin)


@inline
def _along_band(
    drivers: Lanes, before: Lanes, zero: Lanes, terms: np.ndarray, row: int
) -> tuple[Lanes, Lanes]:
    """The variances of 16 cells that follow those `before`, without and with the margin."""
    powers = get(terms, row), get(terms, row + 1), get(terms, row + 3), get(terms, row + 7)
    driven = get(terms, row + WIDTH) + get(terms, row + WIDTH + 1) * drivers
    variance = _accumulated(driven, zero, powers) + load(terms, row) * _last(before, before)
    return variance, get(terms, row + WIDTH + 2) * variance


@inline
def _driver(flat: Lanes) -> Lanes:
    return where((flat > 0) & (flat < ECHO), smaller(flat, ECHO_CLIP), 1)


@lean_kernel
def _predict(
    power: np.ndarray,
    shapes: np.ndarray,
    inverses: np.ndarray,
    first_look: int,
    decimation: int,
    masked: np.ndarray,
    sectors: np.ndarray,
    sector: int,
    lines: np.ndarray,
    last: np.ndarray,
    kept: np.ndarray,
    terms: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Fill `levels`, for looks of which only the last may be a kept one.

    `power` and `levels` are (looks, profiles * cells). A row of `lines` has a profile's drivers,
    after the last guard + 1 of the look before; `last` (profiles,) has its last variance. The kept
    look goes to `kept` (2, bands * 64): what to learn from, and the drivers. `terms` (bands + 1,
    N_TERMS) is work space, whose last row stays 0.
    """
    n_profiles, tiles = shapes.shape[1], sectors[sector]
    n_cells = power.shape[1] // n_profiles
    n_bands = (n_cells + BAND - 1) // BAND
    lag = lines.shape[1] - n_bands * BAND
    for band in range(n_profiles * n_bands):
        _note_terms(tiles, band, terms)
    zero = load(terms, terms.size - WIDTH)  # given a constant, the compiler picks slower shuffles
    n_words = n_cells // WIDTH
    for look in range(len(power)):
        is_kept = (first_look + look) % decimation == 0
        for profile in range(n_profiles):
            line, shape = lines[profile], (look * n_profiles + profile) * shapes.shape[2]
            origin, place = (look * n_profiles + profile) * n_cells, profile * n_bands * BAND
            for cell in range(lag):
                line[cell] = line[n_cells + cell]
            for word in range(0 if is_kept else n_words):
                flat = load(power, origin + word * WIDTH) * _two_blocks(inverses, shape + 2 * word)
                store(line, lag + word * WIDTH, _driver(flat))
            for cell in range(0 if is_kept else n_words * WIDTH, n_cells, WIDTH):
                flat = load_some(power, origin + cell, n_cells - cell)
                flat = flat * _two_blocks(inverses, shape + cell // BLOCK)
                store(line, lag + cell, _driver(flat))
                if is_kept:
                    store(kept, place + cell, where(flat < ECHO, flat, 0))

            variance, n_quick = lanes.filled(last[profile]), 0 if is_kept else n_cells // BAND
            for band in range(n_quick):
                row = (profile * n_bands + band) * N_TERMS
                for word in range(BAND // WIDTH):
                    cell = band * BAND + word * WIDTH
                    variance, level = _along_band(load(line, cell), variance, zero, terms, row)
                    store(levels, origin + cell, level * _two_blocks(shapes, shape + cell // BLOCK))
            for cell in range(n_quick * BAND, n_cells, WIDTH):
                band = profile * n_bands + cell // BAND
                variance, level = _along_band(
                    load(line, cell), variance, zero, terms, band * N_TERMS
                )
                level *= _two_blocks(shapes, shape + cell // BLOCK)
                store_some(levels, origin + cell, level, n_cells - cell)
                if is_kept:
                    store(kept, kept.shape[1] + place + cell, load(line, cell + 1))
                    if cell % BAND == 0:
                        at = band // LANES * TILE_SIZE + band % LANES
                        put(tiles, at + VARIANCE, lanes.lane(variance, 0))
            last[profile] = lanes.lane(variance, (n_cells - 1) % WIDTH)
            for cell in range(n_cells if is_kept and len(masked) else 0):
                kept[0, place + cell] *= not masked[look, cell]


def along_range(name: str, learn: Any) -> Any:
    def run(
        power: np.ndarray,
        first_look: int,
        decimation: int,
        kept: np.ndarray,
        sectors: np.ndarray,
        sector: int,
        restarts: np.ndarray,
        innovations: np.ndarray,
        newest: np.ndarray,
        tuning_values: np.ndarray,
    ) -> None:
        """Learn from the last look, if it is kept: 16 bands side by side, each along its cells."""
        if (first_look + len(power) - 1) % decimation:
            return
        tuning, tiles = unpack(tuning_values), sectors[sector]
        for cell in range(BAND):
            newest[0] = (newest[0] + 1) % (INNOVATION_WINDOW + 1)
            for band in range(0, kept.shape[1] // BAND, WIDTH):
                tile, lane, place = band // LANES, band % LANES, band * BAND + cell
                if lane == 0:
                    surprise = kept[0, place] - tiles[tile, VARIANCE]
                    innovations[tile, newest[0]] = surprise * (kept[0, place] > 0)
                flat = lanes.load_apart(kept, place, BAND)
                driver = lanes.load_apart(kept, kept.shape[1] + place, BAND)
                restarts[tile] += learn(tiles, tile * TILE_SIZE + lane, flat, driver, tuning)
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
        self._sector, self._masked = 0, NO_MASK
        self._profile = RangeProfile(n_profiles, n_cells, options.steady)
        self._lines = np.ones((n_profiles, options.guard_cells + 1 + n_bands * BAND), np.float32)
        self._last = np.ones(n_profiles, np.float32)
        self._kept = aligned_zeros((2, -(-self._n_bands // WIDTH) * WIDTH * BAND))
        self._decimation = options.decimation
        self._most_looks = min(self._decimation, max(AT_ONCE // (n_profiles * n_cells), 1))
        following, shapes, inverses = self._profile.follower(self._most_looks)
        when, tiles = (FIRST_LOOK, self._decimation), (self._sectors, SECTOR)
        carried = self._lines, self._last, self._kept, aligned_zeros((self._n_bands + 1, N_TERMS))
        learned = self._restarts, self._innovations, self._newest, self._tuning
        self.steps = (
            following,
            Bound(_predict, POWER, shapes, inverses, *when, MASKED, *tiles, *carried, LEVELS),
            Bound(run, POWER, *when, self._kept, *tiles, *learned),
        )

    def point(self, sector: int, masked: np.ndarray) -> None:
        self._sector, self._masked = sector, masked

    def cuts(self, height: int) -> tuple[int, int]:
        return min(height, self._most_looks), self._decimation

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        """Every look is predicted, and only then learned from if it is kept."""
        top = 0
        while top < len(power):
            first = first_pulse + top
            rows = slice(top, top + min(-first % self._decimation + 1, self._most_looks))
            top = rows.stop
            piece = {"power": power[rows], "levels": levels[rows], "masked": self._masked[rows]}
            for step in self.steps:
                step(first_look=first, sector=self._sector, **piece)

    def skip(self, updates: int) -> None:
        """Pulses are joined end to end whatever lay between them."""

    def stepped(self, cells: np.ndarray) -> None:
        """The profile follows a step at once."""

    def _running(self) -> tuple[np.ndarray, np.ndarray]:
        tiles = self._sectors[self._sector]
        return tiles, np.arange(len(tiles) * LANES).reshape(-1, LANES) < self._n_bands

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"drivers": self._lines, "last_variance": self._last}
        return super().arrays() | own | self._profile.arrays()
