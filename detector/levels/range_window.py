"""The classic windows along range.

Near an end of the pulse a window takes the cells that it lacks on one side from the other, and
it steps over blanked cells. So it always holds 2n cells, and one exact factor serves everywhere.
"""

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.levels import factors
from detector.levels.sorted_window import new_window, replace
from detector.trackers.interface import Summary
from ingest.compiled import inline, kernel, larger, lean_kernel, smaller
from ingest.errors import InputError

WINDOWS = ("ca", "go", "so", "os")
CA, GO, SO, OS = range(4)


@inline
def _combine(kind: int, one: float, other: float) -> float:
    if kind == CA:
        return type(one)(0.5) * (one + other)
    return larger(one, other) if kind == GO else smaller(one, other)


@inline
def _total(values: np.ndarray) -> np.float32:
    total = np.float32(0)
    for value in values:
        total += value
    return total


@kernel
def _near_edge(
    power: np.ndarray, guard: int, n: int, kind: int, rank: int, out: np.ndarray
) -> None:
    """The first guard + n cells. One half is the n nearest cells beyond; the other, the rest."""
    window = new_window(2 * n if kind == OS else 0)
    source, target = window[0], window[1]
    for cell in range(guard + n):
        before, beyond = max(cell - guard, 0), cell + guard + 1
        end = beyond + 2 * n - before
        if kind != OS:
            rest = _total(power[:before]) + _total(power[beyond + n : end])
            out[cell] = _combine(kind, rest, _total(power[beyond : beyond + n])) / n
            continue
        if cell == 0:
            for sample in power[beyond:end]:
                replace(source, target, np.float32(np.inf), sample)
                source, target = target, source
        else:
            replace(source, target, power[beyond - 1], power[before - 1 if before else end - 1])
            source, target = target, source
        out[cell] = source[rank]


@inline
def _add(one: np.ndarray, other: np.ndarray, out: np.ndarray) -> None:
    for cell in range(len(out)):
        out[cell] = one[cell] + other[cell]


@lean_kernel
def _averaged(
    power: np.ndarray, guard: int, n: int, kind: int, work: np.ndarray, out: np.ndarray
) -> None:
    # Built by doubling: a running sum would keep the rounding error of a strong echo.
    sums, spare, size = work[0], work[1], 1
    for cell in range(len(power)):
        sums[cell] = power[cell]
    for bit in range(int(np.log2(n)) - 1, -1, -1):
        _add(sums, sums[size:], spare[: len(power) - 2 * size + 1])
        sums, spare, size = spare, sums, 2 * size
        if n >> bit & 1:
            _add(sums, power[size:], spare[: len(power) - size])
            sums, spare, size = spare, sums, size + 1
    leading, scale = sums[n + 2 * guard + 1 :], np.float32(1 / n)
    for cell in range(len(out)):
        out[cell] = _combine(kind, sums[cell], leading[cell]) * scale


@kernel
def _ranked(power: np.ndarray, guard: int, n: int, rank: int, out: np.ndarray) -> None:
    window = new_window(2 * n)
    full, half_moved = window[0], window[1]
    leading, empty = power[n + 2 * guard + 1 :], np.float32(np.inf)
    for i in range(len(out) + n - 1):
        replace(full, half_moved, power[i - n] if i >= n else empty, power[i])
        replace(half_moved, full, leading[i - n] if i >= n else empty, leading[i])
        if i >= n - 1:
            out[i - n + 1] = full[rank]


@kernel
def _profile(
    power: np.ndarray, guard: int, n: int, kind: int, rank: int, work: np.ndarray, out: np.ndarray
) -> None:
    reach = guard + n
    if len(power) <= 2 * reach:
        out[:] = np.inf
        return
    if kind == OS:
        _ranked(power, guard, n, rank, out[reach:-reach])
    else:
        _averaged(power, guard, n, kind, work, out[reach:-reach])
    _near_edge(power, guard, n, kind, rank, out)
    mirrored = work[0, : 2 * reach + 1]
    for cell in range(len(mirrored)):
        mirrored[cell] = power[-1 - cell]
    _near_edge(mirrored, guard, n, kind, rank, out[-reach:])
    for cell in range(reach // 2):
        out[-1 - cell], out[cell - reach] = out[cell - reach], out[-1 - cell]


@kernel
def _windows(
    power: np.ndarray,
    n_cells: int,
    guard: int,
    n: int,
    kind: int,
    rank: int,
    scale: float,
    levels: np.ndarray,
) -> None:
    work = np.empty((4, n_cells), np.float32)
    profiles, outs = power.reshape(-1, n_cells), levels.reshape(-1, n_cells)
    for index in range(len(profiles)):
        cells, out = profiles[index], outs[index]
        n_live = 0
        for cell in range(n_cells):
            n_live += cells[cell] > 0
        if n_live == n_cells:
            _profile(cells, guard, n, kind, rank, work, out)
        else:
            live = np.flatnonzero(cells)
            for i in range(n_live):
                work[2, i] = cells[live[i]]
            _profile(work[2, :n_live], guard, n, kind, rank, work, work[3, :n_live])
            out[:] = np.inf
            for i in range(n_live):
                out[live[i]] = work[3, i]
        if kind == OS:
            for cell in range(n_cells):
                out[cell] *= np.float32(scale)


class RangeWindow:
    """Cell averaging, greatest of, smallest of or ordered statistic, on every pulse."""

    by_column = False
    repeat = 1

    def __init__(self, method: str, n_cells: int, guard: int, n: int, quantile: float) -> None:
        self._n = n
        self._rank = max(1, round(quantile * 2 * n))
        self._kind = WINDOWS.index(method)
        scale = 1 / factors.ordered_mean(n, self._rank)
        self._shape = n_cells, guard, n, self._kind, self._rank, scale

    def exact_factor(self, pfa: float) -> float:
        if self._kind == OS:
            return factors.ordered_statistic(pfa, self._n, self._rank)
        exact = factors.cell_averaging, factors.greatest_of, factors.smallest_of
        return exact[self._kind](pfa, self._n)

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        _windows(power, *self._shape, levels)

    def skip(self, updates: int) -> None:
        """A window remembers nothing."""

    def stepped(self, cells: np.ndarray) -> None:
        """Nor has it anything to forget."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {}

    def summary(self) -> Summary:
        return Summary()


def build(settings: Settings, layout: Layout) -> tuple[RangeWindow, float]:
    guard, n_cells = settings.guard_cells, layout.n_cells
    n = min(settings.reference_cells, (n_cells - 1) // 2 - guard)
    if n < 1:
        raise InputError(
            f"method {settings.method!r} with {guard} guard cells needs at least "
            f"{2 * guard + 3} range cells, not {n_cells}"
        )
    window = RangeWindow(settings.method, n_cells, guard, n, settings.os_quantile)
    return window, window.exact_factor(settings.pfa)
