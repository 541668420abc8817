"""Looks through the stages, in pieces that stay in the processor's cache from one to the next."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from detector.condition.power import PowerMeter
from detector.thresholds.decide import STRIP
from detector.thresholds.threshold import Threshold
from detector.trackers.interface import ClutterEstimator
from ingest.compiled import aligned_zeros

if TYPE_CHECKING:
    from detector.integrate import BeamIntegrator

SPAN = 4096  # cells; shorter runs would defeat the prefetcher
PIECE = 40 * SPAN  # samples
SHARED_FROM = 2 * PIECE  # less work than this does not repay waking a second thread

Found = tuple[np.ndarray, np.ndarray]
"""Look and sample as the two rows of one array, and the SNR in dB."""


class Stages(NamedTuple):
    """None of these delays a look."""

    condition: PowerMeter
    clutter: ClutterEstimator
    threshold: Threshold
    beam: "BeamIntegrator | None" = None  # between the first two


class Run(NamedTuple):
    """Looks of one update interval and sector, as rows, and where their results go."""

    rows: np.ndarray
    is_iq: bool
    first: int
    sector: int
    masked: np.ndarray
    levels: np.ndarray | None
    found: list[Found]

    def part(self, start: int, stop: int, sector: int) -> "Run":
        span = slice(start, stop)
        levels = None if self.levels is None else self.levels[:, span]
        first, masked = self.first + start, self.masked[span]
        return Run(self.rows[span], self.is_iq, first, sector, masked, levels, self.found)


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
                self.results = (
                    np.empty(STRIP, np.int64),
                    np.empty((2, self.size), np.int64),
                    np.empty(self.size),
                )
            self.power, self.levels = (row[:size].reshape(n_rows, n_cells) for row in self._buffers)
            self.shape = (n_rows, n_cells)
        return self


_scratch = _Scratch()


@cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="detector")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(asked: int, width: int) -> int:
    return min(asked or min(2, usable_cores()), -(-width // SPAN))


def through(stages: Stages, run: Run, width: int, n_threads: int) -> int:
    """Gives the number of invalid samples."""
    n_rows, span = len(run.rows), width
    if width <= SPAN and n_rows * width <= PIECE:
        return _piece(stages, run, 0, n_rows, 0, width, 0)
    if stages.clutter.by_column and not stages.beam:
        # The blanker needs the same spans every time.
        span = min(
            width, SPAN if stages.condition.blanker else SPAN * max(PIECE // (2 * SPAN * n_rows), 1)
        )
    height = max(PIECE // span, 1)

    def columns(lefts: range, thread: int) -> int:
        return sum(
            _piece(stages, run, top, top + height, left, min(span, width - left), thread)
            for left in lefts
            for top in range(0, n_rows, height)
        )

    lefts = range(0, width, span)
    share = -(-len(lefts) // (n_threads if n_rows * width >= SHARED_FROM else 1))
    others = [
        _helpers(os.getpid()).submit(columns, lefts[at : at + share], at // share)
        for at in range(share, len(lefts), share)
    ]
    return columns(lefts[:share], 0) + sum(other.result() for other in others)


def _piece(
    stages: Stages, run: Run, top: int, bottom: int, left: int, n_cells: int, thread: int
) -> int:
    condition, clutter, threshold, beam = stages
    rows, masked, first = run.rows, run.masked, run.first + top
    if top or bottom < len(rows):
        rows, masked = rows[top:bottom], masked[top:bottom]
    work, repeat = _scratch.shaped(len(rows), n_cells), clutter.repeat
    power, predicted, results = work.power, work.levels, work.results
    invalid = condition.convert(rows, run.is_iq, left, power, top)
    if beam and not condition.thresholded:
        beam.run(power, first)
    if point := getattr(clutter, "point", None):
        point(run.sector, masked)
    clutter.predict(power, first, left, predicted)
    if count := threshold.decide(power, predicted, repeat, first, left, masked, thread, *results):
        run.found.append((results[1][:, :count].copy(), 10 * np.log10(results[2][:count])))
    if run.levels is not None:
        each_row = predicted[(first % repeat + np.arange(len(rows))) // repeat]
        shown = run.levels[:, top:bottom, left : left + n_cells]
        shown[0], (shown[1], shown[2]) = power, threshold.explain(each_row, left)
        shown[1, power == 0] = np.inf
        shown *= np.where((gains := condition.gains[top:bottom, None]) > 0, gains, 1) ** -2.0
    return invalid
