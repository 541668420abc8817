"""Looks through the stages: conditioning, clutter level, threshold.

Work goes in pieces small enough to stay in the processor's cache from one stage to the next.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from detector.condition.power import WORKABLE, PowerMeter
from detector.data.looks import Layout, Looks
from detector.thresholds.decide import GROUP
from detector.thresholds.threshold import Threshold
from detector.trackers.interface import ClutterEstimator, Flattening
from ingest.arrange import intervals, kept_between
from ingest.compiled import aligned_zeros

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


class Stages(NamedTuple):
    """None of these delays a look."""

    condition: PowerMeter
    clutter: ClutterEstimator
    threshold: Threshold


class Loop:
    """Slow state is renewed only between update intervals, which fall at fixed look numbers."""

    def __init__(
        self,
        new_stages: Callable[[], Stages],
        layout: Layout,
        interval: int,
        decimation: int,
        threads: int,
    ) -> None:
        self.width, self.interval = layout.width, interval
        self._new_stages, self._decimation = new_stages, decimation
        self._threads = threads or min(2, _usable_cores())
        self.next_look = self.n_looks = self.invalid = self.past_repairs = self._unclosed = 0
        self._counters = np.zeros(5, np.int64)
        self.stages, self.warm = new_stages(), False

    def run(self, looks: Looks, levels: np.ndarray | None, found: list[Found]) -> None:
        """Add the detections to `found`; `levels` gets power, threshold and clutter."""
        samples, is_iq, first = looks.rows, looks.is_iq, looks.first
        if first != self.next_look:
            self._jump(first)
        for start, end in intervals(first, len(samples), self.interval):
            rows = samples[start:end]
            self.stages.condition.observe(rows, is_iq, first + start)
            shown = None if levels is None else levels[:, start:end]
            self.invalid += self._share_out(rows, is_iq, first + start, shown, found)
            self._unclosed += end - start
            if (first + end) % self.interval == 0:
                self.close_interval()
        self.next_look = first + len(samples)
        self.n_looks += len(samples)

    def end_rehearsal(self) -> None:
        self.close_interval()
        self.stages.threshold.calibrate()
        self.n_looks = self.invalid = 0
        self.warm = self.stages.threshold.warm

    def _jump(self, first: int) -> None:
        if first < self.next_look or first // self.interval != self.next_look // self.interval:
            self.close_interval()
        if first > self.next_look and (
            missed := kept_between(self.next_look, first, self._decimation)
        ):
            self.stages.clutter.skip(missed)

    def close_interval(self) -> None:
        n_looks, self._unclosed = self._unclosed, 0
        if not n_looks:
            return
        condition, clutter, threshold = self.stages
        if threshold.age % 16 == 0:
            level = threshold.typical_sum() / n_looks
            # As when the first pulse, which set the unit, was numerical dust.
            if level < WORKABLE[0] or level > WORKABLE[1]:
                self.past_repairs += clutter.summary().repairs + self.width
                self.stages, self.warm = self._new_stages(), False
                return
        condition.close_interval()
        stepped = threshold.close_interval(n_looks, clutter.by_column, condition.thresholded)
        if len(stepped):
            clutter.stepped(stepped)
        if isinstance(clutter, Flattening):
            clutter.flatten_by(threshold.neighbour_levels)
        self.warm = threshold.warm

    def _share_out(
        self,
        rows: np.ndarray,
        is_iq: bool,
        first: int,
        levels: np.ndarray | None,
        found: list[Found],
    ) -> int:
        width, size = self.width, len(rows) * self.width
        if size <= PIECE:
            return self._piece(rows, is_iq, first, 0, width, levels, found)
        span = min(width, SPAN) if self.stages.clutter.by_column else width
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
        work, repeat = _scratch.shaped(len(rows), n_cells), self.stages.clutter.repeat
        power, predicted = work.power, work.levels
        invalid = self.stages.condition.convert(rows, is_iq, left, power)
        self.stages.clutter.predict(power, first, left, predicted)
        count = self.stages.threshold.decide(
            power, predicted, repeat, first, left, work.flags, work.found, work.snr_db
        )
        if count:
            found.append((work.found[:, :count].copy(), work.snr_db[:count].copy()))
        if levels is not None:
            each_row = predicted[(first % repeat + np.arange(len(rows))) // repeat]
            shown = levels[:, :, left : left + n_cells]
            shown[0], (shown[1], shown[2]) = power, self.stages.threshold.explain(each_row, left)
            shown *= self.stages.condition.unit
        return invalid

    def arrays(self) -> dict[str, np.ndarray]:
        counters = self.next_look, self.n_looks, self.invalid, self.past_repairs, self._unclosed
        self._counters[:] = counters
        stages = self.stages
        parts = {
            "loop": {"counters": self._counters},
            "meter": stages.condition.arrays(),
            "clutter": stages.clutter.arrays(),
            "threshold": stages.threshold.arrays(),
        }
        return {f"{part}.{name}": array for part in parts for name, array in parts[part].items()}

    def shaped_for(self, state: object) -> "Loop":
        return self

    def resume(self, new_pfa: bool) -> None:
        counters = self._counters.tolist()
        self.next_look, self.n_looks, self.invalid, self.past_repairs, self._unclosed = counters
        if new_pfa:
            self.stages.threshold.calibrate()
        self.warm = self.stages.threshold.warm
