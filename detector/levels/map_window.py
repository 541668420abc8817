"""The classic windows over range and Doppler.

A window wraps in Doppler and steps over the masked bins. The ends of range and blanked samples cut
it short. Its level is then raised by the exact factor for the cells that are left, over that for
the whole window, so that one factor serves everywhere.
"""

import numpy as np

from detector.config.detection import Settings
from detector.data.looks import Layout
from detector.levels import quadrature, ring
from detector.levels.ring import STRIDE, STRIP, Ring
from detector.levels.window_method import CA, GO, OS, WINDOWS, Memoryless
from ingest.compiled import aligned_zeros
from ingest.errors import InputError
from ingest.lanes import WIDTH

LEAST_SHARE = 0.25  # of a window, or of a side, that must hold samples for it to be used
HANN_CORRELATIONS = 4 / 9, 1 / 36  # in power, between Doppler bins one and two apart


class MapWindow(Memoryless):
    """Cell averaging or the ordered statistic of a ring; the greater or smaller of its sides."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._shape = n_bins, n_cells = layout.n_bins, layout.n_cells
        self._kind, self._quantile = WINDOWS.index(settings.method), settings.os_quantile
        self._pfa, self._summed = settings.pfa, layout.summed
        self._masked = settings.masked_bins
        used = np.delete(np.arange(n_bins), self._masked)
        self._ring = shape = _fitted(settings, len(used), n_cells)
        self._sizes = np.array(shape)  # an array crosses into compiled code faster than a tuple
        self._rows = np.pad(used, shape.reach_bins, "wrap")

        cells = shape.cells()
        self._by_sides = self._kind not in (CA, OS)
        if self._by_sides:
            cells = cells[:, : shape.reference]
        self._whole = int(cells.sum())
        if not self._whole:
            raise InputError(
                f"method {settings.method!r} with {settings.guard_cells} guard cells finds no "
                f"reference cells in {n_cells} range cells by {len(used)} Doppler bins"
            )
        self._independent = 1.0 if settings.doppler_maps else _independent_share(cells)

        pitch = ((min(n_cells, STRIP) + 2 * shape.reach) // STRIDE + 3) * STRIDE + WIDTH
        self._tile, self._work = aligned_zeros((len(self._rows), pitch)), aligned_zeros((5, pitch))
        self._offsets = np.argwhere(cells) @ [pitch, 1]
        self.factor = self._exact(self._whole, self._whole * self._by_sides)[0]
        self._weights = self._weights_for(self._counts_in_a_full_map(cells.sum(axis=0)))
        self._live, self._holed_weights = np.ones(self._shape, np.bool_), self._weights

    def _exact(self, near: int, far: int) -> tuple[float, float, float]:
        """For so many cells on two sides, or in all: the factor, and the kernel's two weights."""
        pfa, summed, share = self._pfa, self._summed, self._independent
        if self._kind == OS:
            rank = max(1, round(self._quantile * near))
            count = max(share * near, 1.0)
            as_if = min(max(rank * (count + 1) / (near + 1), 1.0), count)
            mean, on_sample = quadrature.ranked(pfa, count, as_if, summed)
            return on_sample * mean, 1 / mean, rank
        if near and far:
            counts = share * min(near, far), share * max(near, far)
            factor = quadrature.one_of_two(pfa, counts, summed, self._kind == GO)
        else:
            factor = quadrature.mean_of(pfa, share * (near + far), summed)
        return factor, near and 1 / near, far and 1 / far

    def _counts_in_a_full_map(self, in_column: np.ndarray) -> np.ndarray:
        """(1, 2, cell), from the cells in each column of the ring or of its near side."""
        n_cells = self._shape[1]
        inside = np.pad(np.ones(n_cells, np.int64), self._ring.reach)
        near = np.correlate(inside, in_column)[:n_cells]
        return np.stack([near, near[::-1] * self._by_sides])[None]

    def _counts_among(self, live: np.ndarray) -> np.ndarray:
        """(bin, 2, cell): the sums of a map of ones and zeros."""
        counts, ones = np.zeros((2, *self._shape), np.float32), live.astype(np.float32)
        for side in range(1 + self._by_sides):
            weights = np.zeros_like(self._weights)
            weights[:, side] = 1
            self._means(ones, GO if self._by_sides else CA, weights, counts[side])
        return np.nan_to_num(counts, posinf=0).astype(np.int64).swapaxes(0, 1)

    def _weights_for(self, counts: np.ndarray) -> np.ndarray:
        counts = np.where(counts < LEAST_SHARE * self._whole, 0, counts)
        pairs, which = np.unique(counts[:, 0] << 32 | counts[:, 1], return_inverse=True)
        table = np.zeros((len(pairs), 2), np.float32)
        for weights, pair in zip(table, pairs.tolist(), strict=True):
            if pair:
                factor, *weights[:] = self._exact(*divmod(pair, 1 << 32))
                weights[: 1 if self._kind == OS else 2] *= factor / self.factor
        return np.ascontiguousarray(table[which.reshape(len(counts), -1)].swapaxes(1, 2))

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        maps, levels = power.reshape(-1, *self._shape), levels.reshape(-1, *self._shape)
        for look, level in zip(maps, levels, strict=False):
            if self._levels(look, self._weights, level):
                if not np.array_equal(live := look > 0, self._live):
                    self._live = live
                    self._holed_weights = self._weights_for(self._counts_among(live))
                self._levels(look, self._holed_weights, level)
                level[~live] = np.inf
        levels[:, self._masked] = np.inf

    def _levels(self, power: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        if self._kind == OS:
            return ring.ranks(
                power, self._rows, self._sizes, self._offsets, weights, self._tile, out
            )
        return self._means(power, self._kind, weights, out)

    def _means(self, power: np.ndarray, kind: int, weights: np.ndarray, out: np.ndarray) -> int:
        return ring.means(
            power, self._rows, self._sizes, kind, weights, self._tile, self._work, out
        )


def _fitted(settings: Settings, n_bins: int, n_cells: int) -> Ring:
    """The ring that was asked for, or the largest that the map has room for."""
    sizes = []
    for size, guard, reference in (
        (n_cells, settings.guard_cells, settings.reference_cells),
        (n_bins, settings.doppler_guard_bins, settings.doppler_reference_bins),
    ):
        reach = min(guard + reference, (size - 1) // 2)
        sizes += [min(guard, reach), max(reach - guard, 0)]
    return Ring(*sizes)


def _independent_share(cells: np.ndarray) -> float:
    """How many independent cells one Hann-windowed cell is worth, in the mean of `cells`."""
    pairs = sum(
        correlation * np.count_nonzero(cells[lag:] & cells[:-lag])
        for lag, correlation in enumerate(HANN_CORRELATIONS, 1)
    )
    return float(1 / (1 + 2 * pairs / cells.sum()))
