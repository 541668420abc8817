"""The NARX tracker: the network of narx_network.py across cells, along range or over a stream."""

import numpy as np

from detector.trackers.interface import Summary, Track, TrackerOptions
from detector.trackers.narx_network import (
    AFTER,
    IN_USE,
    INVERSE,
    LAGGED,
    LEVEL,
    RESTARTS,
    SQUARED,
    STEP,
    WAIT,
    WORK_ROWS,
    N,
    first_column,
    forecast,
    learn,
    nearest_garch,
    restart,
    supervise,
)
from detector.trackers.range_profile import BLOCK, RangeProfile
from detector.trackers.safeguards import MARGIN, MOST_PERSISTENCE, PATIENCE, WARM_UP
from ingest.compiled import kernel

LANES = 64
ECHO = 32  # cells this far over the range profile do not drive the network
RANGE_PATIENCE = 256.0


@kernel
def _typical_log(power: np.ndarray, most: int) -> float:
    """The log of the first samples' mean, in a way that a target hardly moves; NaN of none."""
    total = count = 0.0
    for sample in power:
        if sample > 0:
            total, count = total + np.log(sample), count + 1
            if count == most:
                break
    return total / count + np.euler_gamma


@kernel
def _across_cells(
    power: np.ndarray,
    first_pulse: int,
    decimation: int,
    tiles: np.ndarray,
    first: np.ndarray,
    levels: np.ndarray,
) -> None:
    work, samples = np.empty((WORK_ROWS, LANES)), np.empty(LANES)
    for left in range(0, power.shape[1], LANES):
        tile, kept = tiles[left // LANES], samples[: min(LANES, power.shape[1] - left)]
        for row, pulse in enumerate(range(-(first_pulse % decimation), len(power), decimation)):
            if pulse >= 0:
                for lane in range(len(kept)):
                    kept[lane] = power[pulse, left + lane]
                    level = np.exp(tile[0, lane]) * (1 + min(MARGIN * tile[N, lane], 3.0))
                    tile[IN_USE, lane] = np.inf if tile[WAIT, lane] else level
                learn(tile, kept, kept, work)
                supervise(tile, kept, first, PATIENCE)
            for lane in range(len(kept)):
                levels[row, left + lane] = tile[IN_USE, lane]


@kernel
def _begin(tile: np.ndarray, power: np.ndarray, most: int) -> None:
    """Start a lone network at once, from the samples that it is about to see."""
    y = _typical_log(power, most)
    if not np.isnan(y):
        tile[0, 0] = tile[LEVEL, 0] = tile[IN_USE, 0] = y
        tile[WAIT, 0] = 0


@kernel
def _foresee(cells: np.ndarray, guard: int, tile: np.ndarray, out: np.ndarray) -> None:
    """Run y along one pulse, with the weights fixed. Here IN_USE carries y between pulses."""
    y = min(tile[IN_USE, 0], tile[0, 0] + 1)  # a network that has run away is called back
    variance = np.exp(y)
    for cell in range(len(cells)):
        if cell > guard and 0 < cells[cell - guard - 1] < ECHO:
            y = forecast(tile, y, cells[cell - guard - 1] / variance)
            variance = np.exp(y)
        out[cell] = variance
    tile[IN_USE, 0] = y


@kernel
def _along_range(
    profiles: np.ndarray,
    first_pulse: int,
    decimation: int,
    guard: int,
    tiles: np.ndarray,
    first: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Predict every pulse, and only then learn from it if it is kept."""
    work, sample, driver = np.empty((WORK_ROWS, 1)), np.empty(1), np.empty(1)
    for profile, tile in enumerate(tiles):
        for pulse in range(len(profiles)):
            cells = profiles[pulse, profile]
            if tile[WAIT, 0]:
                _begin(tile, cells, len(cells))
            _foresee(cells, guard, tile, levels[pulse, profile])
            for cell in range(len(cells) if (first_pulse + pulse) % decimation == 0 else 0):
                if 0 < cells[cell] < ECHO and not tile[WAIT, 0]:
                    lagged = cells[cell - guard] if cell >= guard else 0.0
                    sample[0], driver[0] = cells[cell], lagged if lagged > 0 else cells[cell]
                    learn(tile, sample, driver, work)
                    supervise(tile, sample, first, RANGE_PATIENCE)


@kernel
def _over_stream(
    power: np.ndarray,
    tile: np.ndarray,
    first: np.ndarray,
    smooth: bool,
    course: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """A row of `course` is y and its variance predicted, the same filtered, and a smoother gain."""
    work = np.empty((WORK_ROWS, 1))
    for r in range(len(power)):
        sample = power[r : r + 1]
        if tile[WAIT, 0]:
            _begin(tile, power[r:], WARM_UP)
            course[r - 1, 4] = 0.0
        y, variance = tile[0, 0], tile[N, 0]
        course[r, 0], course[r, 1] = y, variance
        learn(tile, sample, sample, work)
        course[r, 2] = tile[0, 0] - work[STEP, 0]
        course[r, 3] = variance - variance * variance * work[INVERSE, 0]
        course[r, 4] = work[AFTER, 0] / tile[N, 0]
        nearest_garch(tile, work, slopes[r : r + 1])
        supervise(tile, sample, first, PATIENCE)
        if tile[WAIT, 0]:
            tile[0, 0] = tile[LEVEL, 0] = y  # stands if no sample follows
    if smooth:
        for r in range(len(power) - 2, -1, -1):
            course[r, 2] += course[r, 4] * (course[r + 1, 2] - course[r + 1, 0])
            course[r, 3] += course[r, 4] ** 2 * (course[r + 1, 3] - course[r + 1, 1])


class _Bank:
    def __init__(self, n_tiles: int, lanes: int, options: TrackerOptions) -> None:
        self._first, self._options = first_column(options), options
        self._tiles = np.tile(self._first[:, None], (n_tiles, 1, lanes))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"networks": self._tiles}

    def summary(self) -> Summary:
        repairs = int(self._tiles[:, RESTARTS].sum())
        some = np.concatenate(self._tiles[:: -(-len(self._tiles) // 16)], axis=1)
        running = np.ascontiguousarray(some[:, some[SQUARED] > 0])
        if not running.size:
            return Summary(repairs)
        slopes = np.empty((running.shape[1], 2))
        nearest_garch(running, np.empty((WORK_ROWS, len(slopes))), slopes)
        alpha, beta = np.median(slopes, axis=0).tolist()
        correlation = float(np.mean(running[LAGGED] / running[SQUARED]))
        return Summary(repairs, (1 - alpha - beta, alpha, beta), correlation)


class _CellBank(_Bank):
    by_column = True

    def __init__(self, n_cells: int, options: TrackerOptions) -> None:
        super().__init__(-(-n_cells // LANES), LANES, options)
        self.repeat = options.decimation

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        tiles = self._tiles[first_cell // LANES :]
        _across_cells(power, first_pulse, self.repeat, tiles, self._first, levels)

    def skip(self, updates: int) -> None:
        """Relax the variance towards its level by (alpha + beta)^updates."""
        work, slopes = np.empty((WORK_ROWS, LANES)), np.empty((LANES, 2))
        for tile in self._tiles:
            nearest_garch(tile, work, slopes)
            running = tile[WAIT] == 0
            kept = np.clip(slopes.sum(axis=1), 0, MOST_PERSISTENCE)[running] ** updates
            variance = kept * np.exp(tile[0, running]) + (1 - kept) * np.exp(tile[LEVEL, running])
            tile[0, running], tile[IN_USE, running] = np.log(variance), variance

    def stepped(self, cells: np.ndarray) -> None:
        for index, lane in zip(*np.divmod(cells, LANES), strict=True):
            if not self._tiles[index, WAIT, lane]:
                restart(self._tiles[index], lane, self._first)


class _ProfileBank(_Bank):
    by_column = False
    repeat = 1

    def __init__(self, n_profiles: int, n_cells: int, options: TrackerOptions) -> None:
        super().__init__(n_profiles, 1, options)
        self._profile = RangeProfile(n_profiles, n_cells, options.steady)

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        decimation, guard = self._options.decimation, self._options.guard_cells
        profiles = power.reshape(len(power), len(self._tiles), -1)
        shapes, inverses = (
            blocks.repeat(BLOCK, axis=2)[:, :, : profiles.shape[2]]
            for blocks in self._profile.follow(power)
        )
        out = levels[: len(power)].reshape(profiles.shape)
        _along_range(
            profiles * inverses, first_pulse, decimation, guard, self._tiles, self._first, out
        )
        out *= shapes

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self._profile.arrays()

    def skip(self, updates: int) -> None:
        """Pulses are joined end to end whatever lay between them."""

    def stepped(self, cells: np.ndarray) -> None:
        """Along range the variance follows a step within a few cells."""


class NarxTracker:
    def per_cell(self, n_cells: int, options: TrackerOptions) -> _CellBank:
        return _CellBank(n_cells, options)

    def along_range(self, n_profiles: int, n_cells: int, options: TrackerOptions) -> _ProfileBank:
        return _ProfileBank(n_profiles, n_cells, options)

    def follow(self, power: np.ndarray, options: TrackerOptions, smooth: bool) -> Track:
        """The coefficients are those of the nearest GARCH recursion. Not being states, they are
        not smoothed, and their terms of the covariance are NaN."""
        first = first_column(options)
        tile, course, slopes = (
            first[:, None].copy(),
            np.empty((len(power), 5)),
            np.empty((len(power), 2)),
        )
        _over_stream(power, tile, first, smooth, course, slopes)
        predicted, variance = np.exp(course[:, 0]), np.exp(course[:, 2])

        def covariance() -> np.ndarray:
            terms = np.full((len(power), 4, 4), np.nan)
            terms[:, 0, 0] = course[:, 3] * variance**2
            return terms

        coefficients = np.column_stack([variance * (1 - slopes.sum(axis=1)), slopes])
        return Track(variance, coefficients, predicted, int(tile[RESTARTS, 0]), covariance)


TRACKER = NarxTracker()
