"""Rows of samples through the three stages: power, clutter level, decision.

Work goes in pieces small enough to stay in the processor's cache from one stage to the next.
"""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from detector.condition.power import WORKABLE, PowerMeter
from detector.config.detection import Settings
from detector.thresholds import factors
from detector.thresholds.classic import ClutterMap, RangeWindow
from detector.thresholds.decide import GROUP
from detector.thresholds.threshold import Threshold
from detector.trackers import tracker_named
from detector.trackers.interface import ClutterEstimator, Flattening, TrackerOptions
from ingest.arrange import kept_between, stretches
from ingest.compiled import aligned_zeros
from ingest.errors import InputError

SPAN = 16 * GROUP  # cells; shorter runs would defeat the prefetcher
PIECE = 40 * SPAN  # samples
SHARED_FROM = 2 * PIECE  # less work than this does not repay waking a second thread

Found = tuple[np.ndarray, np.ndarray]
"""Pulse and cell as the two rows of one array, and the SNR in dB."""


class _Scratch(threading.local):
    """Work space, shared by all the detectors of a thread."""

    size = 0
    shape = (0, 0)

    def shaped(self, n_rows: int, n_cells: int) -> "_Scratch":
        if self.shape != (n_rows, n_cells):
            size = n_rows * n_cells
            if size > self.size:
                self.size = max(size, PIECE)
                self._buffers = aligned_zeros((self.size,)), aligned_zeros((self.size,))
                self.flags = aligned_zeros((self.size + 64,), np.uint8)
                self.found = np.empty((2, self.size), np.int64)
                self.snr_db = np.empty(self.size)
            self.power, self.levels = (row[:size].reshape(n_rows, n_cells) for row in self._buffers)
            self.shape = (n_rows, n_cells)
        return self


_scratch = _Scratch()


@cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="detector")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _estimator(
    settings: Settings, n_profiles: int, n_cells: int, decimation: int
) -> tuple[ClutterEstimator, float]:
    """The chosen clutter estimate, and its exact factor on Rayleigh clutter."""
    if settings.method == "garch":
        options = TrackerOptions(
            settings.kappa,
            settings.observation_variance,
            settings.coefficients,
            decimation,
            settings.guard_cells,
        )
        tracker, exact = tracker_named(settings.tracker), factors.known_level(settings.pfa)
        if settings.axis == "time":
            return tracker.per_cell(n_profiles * n_cells, options), exact
        return tracker.along_range(n_profiles, n_cells, options), exact
    classic: ClutterMap | RangeWindow
    if settings.method == "map":
        classic = ClutterMap(n_profiles * n_cells, decimation, settings.map_memory)
    else:
        guard = settings.guard_cells
        n = min(settings.reference_cells, (n_cells - 1) // 2 - guard)
        if n < 1:
            raise InputError(
                f"method {settings.method!r} with {guard} guard cells needs at least "
                f"{2 * guard + 3} range cells, not {n_cells}"
            )
        classic = RangeWindow(settings.method, n_cells, guard, n, settings.os_quantile)
    return classic, classic.exact_factor(settings.pfa)


class Engine:
    """Detects in rows that hold `n_profiles` range profiles side by side.

    A row is a pulse, or in coherent mode a dwell of `row_pulses` with a profile for each Doppler
    bin. Slow state is renewed only between stretches of rows, which fall at fixed row numbers.
    """

    def __init__(self, settings: Settings, n_profiles: int, n_cells: int, row_pulses: int) -> None:
        self._width = n_profiles * n_cells
        self._decimation = -(-settings.decimation // row_pulses)
        self.stretch = 8 * -(-max(settings.decimation, 10) // row_pulses)
        self._threads = settings.threads or min(2, _usable_cores())
        self._settings, self._shape = settings, (n_profiles, n_cells)
        self._memory_stretches = settings.calibration_pulses / (self.stretch * row_pulses)
        self.next_row = self.rows = self.invalid = self.past_repairs = self._rows_in_stretch = 0
        self._start_cold()

    def _start_cold(self) -> None:
        settings = self._settings
        self.meter = PowerMeter(self._width, settings.balance and not settings.doppler_bins)
        self.estimator, exact = _estimator(settings, *self._shape, self._decimation)
        self._flattening = self.estimator if isinstance(self.estimator, Flattening) else None
        per_cell_garch = settings.method == "garch" and settings.axis == "time"
        self.threshold = Threshold(
            *self._shape,
            settings.pfa,
            exact,
            calibrate=settings.threshold == "calibrated",
            backstop=settings.keep_targets and per_cell_garch,
            memory_stretches=self._memory_stretches,
        )
        self.warm = False

    def run(
        self, samples: np.ndarray, is_iq: bool, first: int, levels: np.ndarray | None
    ) -> list[Found]:
        """Process rows numbered from `first`; `levels` gets power, threshold and clutter."""
        if first != self.next_row:
            self._jump(first)
        found: list[Found] = []
        for start, end in stretches(first, len(samples), self.stretch):
            rows = samples[start:end]
            self.meter.observe(rows, is_iq, first + start)
            shown = None if levels is None else levels[:, start:end]
            self.invalid += self._stretch(rows, is_iq, first + start, shown, found)
            self._rows_in_stretch += end - start
            if (first + end) % self.stretch == 0:
                self.close_stretch()
        self.next_row = first + len(samples)
        self.rows += len(samples)
        return found

    def _jump(self, first: int) -> None:
        if first < self.next_row or first // self.stretch != self.next_row // self.stretch:
            self.close_stretch()
        if first > self.next_row and (
            missed := kept_between(self.next_row, first, self._decimation)
        ):
            self.estimator.skip(missed)

    def close_stretch(self) -> None:
        n_rows, self._rows_in_stretch = self._rows_in_stretch, 0
        if not n_rows:
            return
        if self.threshold.age % 16 == 0:
            level = self.threshold.typical_sum() / n_rows
            # As when the first pulse, which set the unit, was numerical dust.
            if level < WORKABLE[0] or level > WORKABLE[1]:
                repairs = self.estimator.summary().repairs + self._width
                self._start_cold()
                self.past_repairs += repairs
                return
        self.meter.close_stretch()
        stepped = self.threshold.close_stretch(
            n_rows, self.estimator.by_column, self.meter.thresholded
        )
        if len(stepped):
            self.estimator.stepped(stepped)
        if self._flattening is not None:
            self._flattening.flatten_by(self.threshold.neighbour_levels)
        self.warm = self.threshold.warm

    def _stretch(
        self,
        rows: np.ndarray,
        is_iq: bool,
        first: int,
        levels: np.ndarray | None,
        found: list[Found],
    ) -> int:
        width, size = self._width, len(rows) * self._width
        if size <= PIECE:
            return self._piece(rows, is_iq, first, 0, width, levels, found)
        span = min(width, SPAN) if self.estimator.by_column else width
        height = max(PIECE // span, 1)

        def columns(lefts: range) -> int:
            return sum(
                self._piece(
                    rows[top : top + height],
                    is_iq,
                    first + top,
                    left,
                    min(span, width - left),
                    None if levels is None else levels[:, top : top + height],
                    found,
                )
                for left in lefts
                for top in range(0, len(rows), height)
            )

        lefts = range(0, width, span)
        share = -(-len(lefts) // (self._threads if size >= SHARED_FROM else 1))
        others = [
            _helpers(os.getpid()).submit(columns, lefts[at : at + share])
            for at in range(share, len(lefts), share)
        ]
        return columns(lefts[:share]) + sum(other.result() for other in others)

    def _piece(
        self,
        rows: np.ndarray,
        is_iq: bool,
        first: int,
        left: int,
        n_cells: int,
        levels: np.ndarray | None,
        found: list[Found],
    ) -> int:
        work, repeat = _scratch.shaped(len(rows), n_cells), self.estimator.repeat
        power, predicted = work.power, work.levels
        invalid = self.meter.convert(rows, is_iq, left, power)
        self.estimator.predict(power, first, left, predicted)
        count = self.threshold.decide(
            power, predicted, repeat, first, left, work.flags, work.found, work.snr_db
        )
        if count:
            found.append((work.found[:, :count].copy(), work.snr_db[:count].copy()))
        if levels is not None:
            each_row = predicted[(first % repeat + np.arange(len(rows))) // repeat]
            shown = levels[:, :, left : left + n_cells]
            shown[0], (shown[1], shown[2]) = power, self.threshold.explain(each_row, left)
            shown *= self.meter.unit
        return invalid

    def arrays(self) -> dict[str, np.ndarray]:
        parts = {
            "meter": self.meter.arrays(),
            "clutter": self.estimator.arrays(),
            "threshold": self.threshold.arrays(),
        }
        return {f"{part}.{name}": array for part in parts for name, array in parts[part].items()}

    @property
    def counters(self) -> list[int]:
        return [self.next_row, self.rows, self.invalid, self.past_repairs, self._rows_in_stretch]

    def resume(self, counters: list[int]) -> None:
        """Go on from restored arrays."""
        self.next_row, self.rows, self.invalid, self.past_repairs, self._rows_in_stretch = counters
        self.warm = self.threshold.warm
