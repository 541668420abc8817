"""The kernels of the windows over range and Doppler. The reference cells are a ring:

    near  middle  far         Doppler
    n n n m m m f f f            ^
    n n n . . . f f f            |
    n n n . x . f f f            +--> range
    n n n . . . f f f
    n n n m m m f f f

A map is worked in strips of cells. The rows that a ring can reach are copied to a tile, with the
wrap in Doppler and the blank beyond the ends of range, so the sums meet no edge. Nothing is ever
subtracted: that would leave the rounding error of a strong echo in its neighbours' levels.
"""

from typing import NamedTuple

import numpy as np

from detector.levels.window_method import CA, GO
from ingest.compiled import inline, lean_kernel
from ingest.lanes import (
    WIDTH,
    Lanes,
    every,
    filled,
    first,
    larger,
    load,
    load_some,
    prefetch,
    root,
    smaller,
    store,
    store_some,
    where,
)

STRIP = 256  # cells: the rows that a usual ring reaches then stay in the first-level cache
NEWTON_ROUNDS = 6
RANK_SLOPE = 0.4  # a share of the ranks, for each unit of log power
STRIDE = 4 * WIDTH  # cells summed side by side


class Ring(NamedTuple):
    """Guard and reference cells on each side, along range and in Doppler."""

    guard: int
    reference: int
    guard_bins: int
    reference_bins: int

    @property
    def reach(self) -> int:
        return self.guard + self.reference

    @property
    def reach_bins(self) -> int:
        return self.guard_bins + self.reference_bins

    def cells(self) -> np.ndarray:
        """(Doppler, range) bool: the reference cells about the one under test."""
        ring = np.ones((2 * self.reach_bins + 1, 2 * self.reach + 1), np.bool_)
        rows = slice(self.reference_bins, len(ring) - self.reference_bins)
        ring[rows, self.reference :][:, : 2 * self.guard + 1] = False
        return ring


@inline
def _copy_row(
    power: np.ndarray, row: int, start: int, width: int, blank: float, tile: np.ndarray, to: int
) -> int:
    """`width` cells from `start`, with `blank` for zeros and beyond the ends; 1 if any is 0."""
    n_cells, lowest = power.shape[1], filled(np.inf)
    before, inside = larger(-start, 0), smaller(n_cells - start, width)
    origin, whole = row * n_cells + start, inside - (inside - before) % WIDTH
    for at in range(0, before, WIDTH):
        store(tile, to + at, filled(blank))
    for at in range(before, whole, WIDTH):
        prefetch(power, origin + 2 * n_cells + at)
        values = load(power, origin + at)
        lowest = smaller(values, lowest)
        store(tile, to + at, where(values > 0, values, blank) if blank else values)
    for at in range(whole, width, WIDTH):
        values = load_some(power, origin + at, inside - at)
        lowest = smaller(where(first(inside - at), values, np.inf), lowest)
        store(tile, to + at, where(values > 0, values, blank))
    return 1 - every(lowest > 0)


@inline
def _sums(
    values: np.ndarray, at: int, step: int, count: int, so_far: tuple[Lanes, ...]
) -> tuple[Lanes, ...]:
    """Four vectors, each with `count` more that lie `step` apart added to it."""
    a, b, c, d = so_far
    for _ in range(count):
        a, b = a + load(values, at), b + load(values, at + WIDTH)
        c, d = c + load(values, at + 2 * WIDTH), d + load(values, at + 3 * WIDTH)
        at += step
    return a, b, c, d


@inline
def _put(values: np.ndarray, at: int, sums: tuple[Lanes, ...]) -> None:
    store(values, at, sums[0])
    store(values, at + WIDTH, sums[1])
    store(values, at + 2 * WIDTH, sums[2])
    store(values, at + 3 * WIDTH, sums[3])


@lean_kernel
def means(
    power: np.ndarray,
    rows: np.ndarray,
    ring: np.ndarray,
    kind: int,
    weights: np.ndarray,
    tile: np.ndarray,
    work: np.ndarray,
    levels: np.ndarray,
) -> int:
    """levels = w0 (near + middle + far), or the greater or smaller of w0 near and w1 far.

    `power` and `levels` are (bin, cell). `ring` has the fields of a `Ring`.
    `rows` lists the bins in use, with the wrap at each end.
    `weights` is (1 or bin, 2, cell); a side of weight 0 is left out, and with both the level is
    infinite. Gives a count that is 0 unless the rows hold a zero.
    """
    guard, n, guard_bins, n_bins = ring[0], ring[1], ring[2], ring[3]
    n_cells, reach, reach_bins, pitch = (
        power.shape[1],
        guard + n,
        guard_bins + n_bins,
        tile.shape[1],
    )
    arms, columns, sides, wholes = 0, pitch, 2 * pitch, 3 * pitch
    none, n_zeros = (filled(0), filled(0), filled(0), filled(0)), 0
    for left in range(0, n_cells, STRIP):
        size = min(STRIP, n_cells - left)
        width = size + 2 * reach
        for newest in range(len(rows)):
            n_zeros += _copy_row(
                power, rows[newest], left - reach, width, 0.0, tile, newest * pitch
            )
            top = (newest - 2 * reach_bins) * pitch
            if top < 0:
                continue
            for at in range(0, width, STRIDE):
                sums = _sums(tile, top + at, pitch, n_bins, none)
                sums = _sums(tile, (newest + 1 - n_bins) * pitch + at, pitch, n_bins, sums)
                _put(work, arms + at, sums)
                sums = _sums(tile, top + n_bins * pitch + at, pitch, 2 * guard_bins + 1, sums)
                _put(work, columns + at, sums)
            for at in range(0, width - n + 1, STRIDE):
                _put(work, sides + at, _sums(work, columns + at, 1, n, none))
            row = rows[newest - reach_bins]
            weight, place = 2 * row * n_cells * (len(weights) > 1) + left, row * n_cells + left
            done = size - size % STRIDE if kind == CA else 0
            for at in range(0, size if kind == CA else 0, STRIDE):
                sums = _sums(work, sides + at, reach + guard + 1, 2, none)
                sums = _sums(work, arms + n + at, 1, 2 * guard + 1, sums)
                if at < done:
                    for part in range(4):
                        cell = at + part * WIDTH
                        prefetch(levels, place + 2 * n_cells + cell)
                        level = sums[part] * load(weights, weight + cell)
                        store(levels, place + cell, where(level > 0, level, np.inf))
                else:
                    _put(work, wholes + at, sums)
            for at in range(done, size, WIDTH):
                on_near = load_some(weights, weight + at, size - at)
                if kind == CA:
                    level = load(work, wholes + at) * on_near
                else:
                    on_far = load_some(weights, weight + n_cells + at, size - at)
                    near = load(work, sides + at) * on_near
                    far = load(work, sides + reach + guard + 1 + at) * on_far
                    both = (on_near > 0) & (on_far > 0)
                    level = larger(near, far)
                    if kind != GO:
                        level = where(both, smaller(near, far), level)
                store_some(levels, place + at, where(level > 0, level, np.inf), size - at)
    return n_zeros


@inline
def _select(tile: np.ndarray, at: int, offsets: np.ndarray, rank: Lanes, guess: Lanes) -> Lanes:
    """In each lane, the rank-th smallest of the finite values at `offsets`.

    Each round counts the values under a trial, and narrows a bracket. The first trials are Newton
    steps from `guess`, as if on Rayleigh clutter; where they leave the bracket, it is bisected.
    """
    low, high = filled(np.inf), filled(0)
    for offset in offsets:
        value = load(tile, at + offset)
        low, high = smaller(value, low), larger(where(value < np.inf, value, 0), high)
    high, rounds = where(rank > 0, high, low), 0
    while not every(low >= high):
        trial = larger(root(low) * root(high), low)
        if rounds < NEWTON_ROUNDS:
            trial = where((guess >= low) & (guess < high), guess, trial)
        trial = where(trial < high, trial, low)
        count, under, over = filled(0), low, high
        for offset in offsets:
            value = load(tile, at + offset)
            is_under = value <= trial
            count = where(is_under, count + 1, count)
            under = where(is_under, larger(value, under), under)
            over = where(is_under, over, smaller(value, over))
        low = where(count < rank, over, where(count == rank, under, low))
        high = where(count < rank, where(count + 1 == rank, over, high), under)
        step = (rank - 0.5 - count) / (RANK_SLOPE * len(offsets))
        guess, rounds = where(count < rank, over, under) * (1 + step), rounds + 1
    return low


@lean_kernel
def ranks(
    power: np.ndarray,
    rows: np.ndarray,
    ring: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    tile: np.ndarray,
    levels: np.ndarray,
) -> int:
    """levels = w0 times the w1-th smallest of the ring, whose cells lie at `offsets` in the tile.

    The rest is as for `means`.
    """
    guard, n, guard_bins, n_bins = ring[0], ring[1], ring[2], ring[3]
    n_cells, reach, reach_bins, pitch = (
        power.shape[1],
        guard + n,
        guard_bins + n_bins,
        tile.shape[1],
    )
    n_zeros, ranked = 0, filled(0)
    for left in range(0, n_cells, STRIP):
        size = min(STRIP, n_cells - left)
        width = size + 2 * reach
        for newest in range(len(rows)):
            to = newest * pitch
            n_zeros += _copy_row(power, rows[newest], left - reach, width, np.inf, tile, to)
            top = (newest - 2 * reach_bins) * pitch
            if top < 0:
                continue
            row = rows[newest - reach_bins]
            weight = 2 * row * n_cells * (len(weights) > 1) + left
            for at in range(0, size, WIDTH):
                rank = load_some(weights, weight + n_cells + at, size - at)
                ranked = _select(tile, top + at, offsets, rank, ranked)
                level = ranked * load_some(weights, weight + at, size - at)
                level = where(level > 0, level, np.inf)
                store_some(levels, row * n_cells + left + at, level, size - at)
    return n_zeros
