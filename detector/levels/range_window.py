"""The classic windows along range.

Near an end of the pulse a window takes the cells that it lacks on one side from the other, and
it steps over blanked cells. So it always holds 2n cells, and one exact factor serves everywhere.
"""

from collections.abc import Callable

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.levels import factors
from detector.levels.sorted_window import replace
from detector.levels.window_method import CA, GO, OS, WINDOWS, Memoryless
from detector.trackers.interface import ClutterEstimator
from ingest.compiled import aligned_zeros, inline, lean_kernel, named_kernel
from ingest.errors import InputError
from ingest.lanes import (
    WIDTH,
    Lanes,
    bits,
    count_bits,
    larger,
    load,
    load_some,
    smaller,
    store,
    store_some,
)


@inline
def _combine(kind: int, one: Lanes, other: Lanes) -> Lanes:
    if kind == CA:
        return type(one)(0.5) * (one + other)
    return larger(one, other) if kind == GO else smaller(one, other)


@lean_kernel
def _averaged(
    power: np.ndarray, guard: int, n: int, kind: int, work: np.ndarray, out: np.ndarray
) -> None:
    """The mean, the greater or the smaller of the sides' means; `work` has a vector to spare."""
    n_cells, reach, scale = len(power), guard + n, np.float32(1 / n)
    for at in range(0, n_cells, WIDTH):
        store(work, at, load_some(power, at, n_cells - at))
    # Sums of n cells, built by doubling: a running sum keeps the rounding error of a strong echo.
    size, bit = 1, 1
    while 2 * bit <= n:
        bit *= 2
    while bit > 1:
        bit //= 2
        for at in range(0, n_cells - size, WIDTH):
            sums = load(work, at) + load(work, at + size)
            if n & bit:
                sums += load_some(power, at + 2 * size, n_cells - at - 2 * size)
            store(work, at, sums)
        size = 2 * size + (n & bit > 0)
    for at in range(reach, n_cells - reach, WIDTH):
        level = _combine(kind, load(work, at - reach), load(work, at + guard + 1)) * scale
        store_some(out, at, level, n_cells - reach - at)
    # At an end, one half is the n nearest cells inward, and the other is all the rest.
    for end, inward in (0, 1), (n_cells - 1, -1):
        for depth in range(reach):
            outer, rest = max(depth - guard, 0), np.float32(0)
            for place in range(n):
                rest += power[
                    end + inward * (place + (depth + reach + 1 - outer) * (place >= outer))
                ]
            nearest = work[depth + guard + 1 if inward > 0 else end - depth - reach]
            out[end + inward * depth] = _combine(kind, rest, nearest) * scale


@lean_kernel
def _ranked(
    power: np.ndarray, guard: int, n: int, rank: int, work: np.ndarray, out: np.ndarray
) -> None:
    """The rank-th smallest of the 2n cells, which are kept in order as the window slides."""
    n_cells, reach, empty = len(power), guard + n, np.float32(np.inf)
    window, spare = work[: 2 * n + 2], work[2 * n + 2 : 4 * n + 4]
    for place in range(2 * n + 2):
        window[place] = spare[place] = empty if place else -empty
    # It holds the cells from `low` to `high`, but for those from `left` to `right`.
    low = left = 0
    right = high = guard + 1
    for cell in range(n_cells):
        new_left, new_right = max(cell - guard, 0), min(cell + guard + 1, n_cells)
        new_low = min(max(cell - reach, 0), new_left - 2 * n + n_cells - new_right)
        new_high = new_right + 2 * n - (new_left - new_low)
        while high < new_high or left < new_left:
            old = empty
            if right < new_right:
                old, right = power[right], right + 1
            elif low < new_low:
                old, low = power[low], low + 1
            if high < new_high:
                new, high = power[high], high + 1
            else:
                new, left = power[left], left + 1
            replace(window, spare, old, new)
            window, spare = spare, window
        out[cell] = window[rank]


def _over_live_cells(name: str, profile: Callable[..., None]) -> Callable[..., None]:
    """A kernel that runs `profile` on each row with its blanked cells taken out."""

    def windows(
        power: np.ndarray, guard: int, n: int, which: int, work: np.ndarray, levels: np.ndarray
    ) -> None:
        n_cells = power.shape[1]
        for row in range(len(power)):
            cells, out, n_live = power[row], levels[row], 0
            for at in range(0, n_cells, WIDTH):
                n_live += count_bits(bits(load_some(cells, at, n_cells - at) > 0))
            if n_live < n_cells:
                live, place = work[1], 0
                for cell in range(n_cells):
                    live[place] = cells[cell]
                    place += cells[cell] > 0
                cells = live[:n_live]
            enough = n_live > 2 * (guard + n)
            if enough:
                profile(cells, guard, n, which, work[0], out)
            if n_live < n_cells:
                for cell in range(n_cells - 1, -1, -1):
                    is_live = power[row, cell] > 0
                    n_live -= is_live
                    out[cell] = out[n_live] if is_live and enough else np.inf

    return named_kernel(name, windows)


_MEANS, _RANKS = _over_live_cells("means", _averaged), _over_live_cells("ranks", _ranked)


class RangeWindow(Memoryless):
    """Cell averaging, greatest of, smallest of or ordered statistic, on every range profile."""

    def __init__(self, settings: Settings, layout: Layout, n: int) -> None:
        self._n_cells, self._guard, self._n = layout.n_cells, settings.guard_cells, n
        self._kind = WINDOWS.index(settings.method)
        self._rank = max(1, round(settings.os_quantile * 2 * n))
        self._work = aligned_zeros((2, (max(layout.n_cells, 4 * n) // WIDTH + 3) * WIDTH))
        self._ranked_mean = factors.ordered_mean(n, self._rank)
        if layout.summed > 1:
            self.factor = self._summed_factor(settings.pfa, layout.summed)
        elif self._kind == OS:
            self.factor = factors.ordered_statistic(settings.pfa, n, self._rank)
        else:
            exact = factors.cell_averaging, factors.greatest_of, factors.smallest_of
            self.factor = exact[self._kind](settings.pfa, n)

    def _summed_factor(self, pfa: float, summed: int) -> float:
        from detector.levels import quadrature  # SciPy is slow to import

        if self._kind == CA:
            return quadrature.mean_of(pfa, 2 * self._n, summed)
        if self._kind == OS:
            self._ranked_mean, on_sample = quadrature.ranked(pfa, 2 * self._n, self._rank, summed)
            return on_sample * self._ranked_mean
        return quadrature.one_of_two(pfa, (self._n, self._n), summed, self._kind == GO)

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        profiles, out = power.reshape(-1, self._n_cells), levels.reshape(-1, self._n_cells)
        if self._kind == OS:
            _RANKS(profiles, self._guard, self._n, self._rank, self._work, out)
            out *= np.float32(1 / self._ranked_mean)
        else:
            _MEANS(profiles, self._guard, self._n, self._kind, self._work, out)


def build(settings: Settings, layout: Layout) -> tuple[ClutterEstimator, float]:
    guard, n_cells = settings.guard_cells, layout.n_cells
    n = min(settings.reference_cells, (n_cells - 1) // 2 - guard)
    if layout.n_bins > 1 and settings.doppler_reference_bins:
        from detector.levels.map_window import MapWindow  # SciPy is slow to import

        ring = MapWindow(settings, layout)
        return ring, ring.factor
    if n < 1:
        raise InputError(
            f"method {settings.method!r} with {guard} guard cells needs at least "
            f"{2 * guard + 3} range cells, not {n_cells}"
        )
    window = RangeWindow(settings, layout, n)
    return window, window.factor
