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
from ingest.compiled import aligned_zeros, inline, lean_kernel, named_kernel, subroutine
from ingest.lanes import WIDTH, Lanes, get, load, load_some, put, smaller, store, store_some, where

DRIFT = 1e-7
LEVEL_DRIFT = 1e-5
PATIENCE = 256.0
BAND = 64  # cells
AT_ONCE = 40_960  # samples
N_TERMS = 2 * WIDTH  # for each band: alpha^1 to alpha^16, and then these
TERM_K, TERM_BETA, TERM_MARGIN, TERM_FIRST = range(WIDTH, WIDTH + 4)
BLOCKS = BAND // BLOCK
ECHO = 32  # times the profile: such a cell neither drives the variance nor is learned from

Four = tuple[Lanes, Lanes, Lanes, Lanes]

_HAS_BIT = np.float32(np.arange(WIDTH) >> np.arange(4)[:, None] & 1)
_last = lanes.shuffle([WIDTH - 1] * WIDTH)
_halves = lanes.shuffle([0] * BLOCK + [1] * BLOCK)


def _doubling(step: int) -> Any:
    up = lanes.shuffle(range(WIDTH - step, 2 * WIDTH - step))

    @inline
    def double(four: Four, zero: Lanes, factor: float) -> Four:
        """x[i] += factor * x[i - step] in each of four vectors, whose latencies then overlap."""
        a, b, c, d = four
        a, b = a + factor * up(zero, a), b + factor * up(zero, b)
        return a, b, c + factor * up(zero, c), d + factor * up(zero, d)

    return double


_by_1, _by_2, _by_4, _by_8 = map(_doubling, (1, 2, 4, 8))


@inline
def _two_blocks(values: np.ndarray, block: int) -> Lanes:
    return _halves(load(values, block), load(values, block))


@inline
def _note_terms(tiles: np.ndarray, band: int, terms: np.ndarray) -> None:
    """Fill the band's row of `terms`."""
    at, row = band // LANES * TILE_SIZE + band % LANES, band * N_TERMS
    alpha, ended = get(tiles, at + ALPHA), get(tiles, at + VARIANCE)
    powers, factor = lanes.filled(alpha), lanes.filled(alpha)
    for bit in range(4):
        powers = where(load(_HAS_BIT, bit * WIDTH) > 0, powers * factor, powers)
        factor *= factor
    store(terms, row, powers)
    put(terms, row + TERM_K, get(tiles, at + K))
    put(terms, row + TERM_BETA, get(tiles, at + BETA))
    # As `with_margin`, from where the filter ended.
    margin = 1 + smaller(MARGIN * get(tiles, at + COVARIANCE) / (ended * ended), 1)
    put(terms, row + TERM_MARGIN, margin)


@inline
def _along_band(
    line: np.ndarray, cell: int, before: Lanes, zero: Lanes, terms: np.ndarray, row: int
) -> Four:
    """A band's variances, which follow those `before`. The first goes into its `terms` too."""
    k, beta, decay = get(terms, row + TERM_K), get(terms, row + TERM_BETA), load(terms, row)
    a, b = k + beta * load(line, cell), k + beta * load(line, cell + WIDTH)
    c, d = k + beta * load(line, cell + 2 * WIDTH), k + beta * load(line, cell + 3 * WIDTH)
    four = _by_2(_by_1((a, b, c, d), zero, get(terms, row)), zero, get(terms, row + 1))
    a, b, c, d = _by_8(_by_4(four, zero, get(terms, row + 3)), zero, get(terms, row + 7))
    a += decay * _last(before, before)
    b += decay * _last(a, a)
    c += decay * _last(b, b)
    put(terms, row + TERM_FIRST, lanes.lane(a, 0))
    return a, b, c, d + decay * _last(c, c)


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

            variance, first_band = lanes.filled(last[profile]), profile * n_bands
            for band in range(n_cells // BAND):
                left, row = band * BAND, (first_band + band) * N_TERMS
                four = _along_band(line, left, variance, zero, terms, row)
                margin, variance = get(terms, row + TERM_MARGIN), four[3]
                for word in range(4):
                    level = margin * _two_blocks(shapes, shape + band * BLOCKS + 2 * word)
                    store(levels, origin + left + word * WIDTH, level * four[word])
            if n_cells % BAND:
                left, row = (n_bands - 1) * BAND, (first_band + n_bands - 1) * N_TERMS
                four = _along_band(line, left, variance, zero, terms, row)
                for cell in range(left, n_cells, WIDTH):
                    variance = four[(cell - left) // WIDTH]
                    level = get(terms, row + TERM_MARGIN) * _two_blocks(
                        shapes, shape + cell // BLOCK
                    )
                    store_some(levels, origin + cell, level * variance, n_cells - cell)
            last[profile] = lanes.lane(variance, (n_cells - 1) % WIDTH)
            if not is_kept:
                continue

            for band in range(first_band, first_band + n_bands):
                at = band // LANES * TILE_SIZE + band % LANES
                put(tiles, at + VARIANCE, get(terms, band * N_TERMS + TERM_FIRST))
            for cell in range(0, n_cells, WIDTH):
                store(kept, kept.shape[1] + place + cell, load(line, cell + 1))
            for cell in range(n_cells if len(masked) else 0):
                kept[0, place + cell] *= not masked[look, cell]


@inline
def _interleave(source: np.ndarray, origin: int, half: int, target: np.ndarray, to: int) -> None:
    for at in range(0, half, WIDTH):
        one, other = load(source, origin + at), load(source, origin + half + at)
        store(target, to + 2 * at, lanes.first_pairs(one, other))
        store(target, to + 2 * at + WIDTH, lanes.last_pairs(one, other))


@subroutine
def _bands_to_lanes(kept: np.ndarray, spare: np.ndarray) -> None:
    """In place, each 16 bands of (bands, 64 cells) to (64 cells, bands): four perfect shuffles."""
    half = WIDTH * BAND // 2
    for group in range(0, kept.size, 2 * half):
        for _ in range(2):
            _interleave(kept, group, half, spare, 0)
            _interleave(spare, 0, half, kept, group)


def along_range(name: str, learn: Any) -> Any:
    def run(
        power: np.ndarray,
        first_look: int,
        decimation: int,
        kept: np.ndarray,
        spare: np.ndarray,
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
        _bands_to_lanes(kept, spare)
        for band in range(0, kept.shape[1] // BAND, LANES):
            tile, slot = band // LANES, newest[0]
            for cell in range(BAND):
                slot, place = (slot + 1) % (INNOVATION_WINDOW + 1), band * BAND + cell * WIDTH
                surprise = get(kept, place) - get(tiles, tile * TILE_SIZE + VARIANCE)
                innovations[tile, slot] = surprise * (get(kept, place) > 0)
                for lane in range(0, smaller(LANES, kept.shape[1] // BAND - band), WIDTH):
                    at, own = tile * TILE_SIZE + lane, place + lane * BAND
                    flat, driver = load(kept, own), load(kept, kept.shape[1] + own)
                    restarts[tile] += learn(tiles, at, flat, driver, tuning)
                    if cell == BAND - 1:
                        settle(tiles, at)
        newest[0] = (newest[0] + BAND) % (INNOVATION_WINDOW + 1)
        for at in range(0, kept.size, WIDTH):  # what no cell fills must read as blank
            store(kept, at, lanes.filled(0))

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
        self._lines = aligned_zeros((n_profiles, options.guard_cells + 1 + n_bands * BAND))
        self._lines[:] = 1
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
            Bound(run, POWER, *when, self._kept, aligned_zeros((WIDTH * BAND,)), *tiles, *learned),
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
