"""Looks through the stages, in pieces that stay in the processor's cache from one to the next."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from detector.condition.power import PowerMeter
from detector.data import piece
from detector.pipeline.sweep import sweep
from detector.thresholds.threshold import Threshold
from detector.trackers.interface import ClutterEstimator, CompiledEstimator
from ingest.bound import Bound
from ingest.compiled import aligned_zeros
from ingest.cores import usable_cores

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


class _Scratch:
    """Work space for pieces of up to `size` samples, and the slots that tell `sweep` of it."""

    def __init__(self, size: int) -> None:
        self.size, self.slots = size, np.zeros(piece.N_WORDS, np.int64)
        self.power, self.levels = aligned_zeros((size,)), aligned_zeros((size,))
        self.found, self.snr_db = np.empty((2, 2 * size), np.int64), np.empty(2 * size)
        for slot in piece.POWER, piece.LEVELS, piece.FOUND, piece.SNR_DB:
            array = getattr(self, slot.name)
            self.slots[slot.word :][: 1 + array.ndim] = array.ctypes.data, *array.shape


class _OfThread(threading.local):
    """All the detectors of a thread share its work space."""

    scratch = _Scratch(0)


_own = _OfThread()


@cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="detector")


def threads_for(asked: int, width: int) -> int:
    return min(asked or min(2, usable_cores()), -(-width // SPAN))


class Pieces:
    """One compiled loop calls the stages if all are steps and no levels are to be shown."""

    def __init__(self, stages: Stages, width: int, n_threads: int) -> None:
        self._stages, self._width, self._n_threads = stages, width, n_threads
        self._condition, clutter = stages.condition, stages.clutter
        self._span = min(width, SPAN) if clutter.by_column and not stages.beam else width
        self._clutter_steps: Sequence[Bound] = ()
        if isinstance(clutter, CompiledEstimator) and not stages.beam:
            self._clutter_steps = clutter.steps
            self._cuts = self._span, *clutter.cuts(max(PIECE // self._span, 1))
        self._room = max(PIECE, self._span)
        self._point = getattr(clutter, "point", None)
        self._plans: dict[tuple[int, bool], np.ndarray] = {}

    def run(self, run: Run) -> int:
        """Gives the number of invalid samples."""
        rows, width, span, condition = run.rows, self._width, self._span, self._condition
        if self._point:
            self._point(run.sector, run.masked)
        is_compiled = self._clutter_steps and run.levels is None
        if span == width and is_compiled:
            condition.expect(rows, run.is_iq)
            return self._swept(run, 0, width, 0)
        condition.observe(rows, run.is_iq, run.first)
        through = self._swept if is_compiled else self._stepped
        n_threads = self._n_threads if len(rows) * width >= SHARED_FROM else 1
        share = -(-width // (span * n_threads)) * span
        others = [
            _helpers(os.getpid()).submit(
                through, run, left, min(left + share, width), left // share
            )
            for left in range(share, width, share)
        ]
        return through(run, 0, min(share, width), 0) + sum(other.result() for other in others)

    def _plan(self, dtype: np.dtype, is_iq: bool) -> np.ndarray:
        """Whole looks are observed piece by piece too, while they are in the cache."""
        condition, _, threshold, _ = self._stages
        *observing, converting = condition.steps(dtype, is_iq)
        steps = observing if self._span == self._width else []
        steps += converting, *self._clutter_steps, threshold.step
        plan = np.array([*self._cuts, *(step.compile() for step in steps)])
        self._plans[dtype.itemsize, is_iq] = plan
        return plan

    def _swept(self, run: Run, left: int, right: int, thread: int) -> int:
        rows, is_iq, first, sector, masked, _, found = run
        if (plan := self._plans.get((rows.itemsize, is_iq))) is None:
            plan = self._plan(rows.dtype, is_iq)
        if (work := _own.scratch).size < self._room:
            work = _own.scratch = _Scratch(self._room)
        gains, top, invalid = self._condition.gains, 0, 0
        while left < right:
            n_found, n_invalid, left, top = sweep(
                plan, work.slots, rows, gains, masked, first, sector, thread, left, right, top
            )
            invalid += n_invalid
            if n_found:
                found.append((work.found[:, :n_found].copy(), work.snr_db[:n_found].copy()))
        return invalid

    def _stepped(self, run: Run, begin: int, right: int, thread: int) -> int:
        condition, clutter, threshold, beam = self._stages
        if (work := _own.scratch).size < self._room:
            work = _own.scratch = _Scratch(self._room)
        height, invalid = self._room // self._span, 0
        for left, top in product(range(begin, right, self._span), range(0, len(run.rows), height)):
            n_cells = min(self._span, right - left)
            rows, masked = run.rows[top : top + height], run.masked[top : top + height]
            first, size = run.first + top, len(rows) * n_cells
            power = work.power[:size].reshape(-1, n_cells)
            levels = work.levels[:size].reshape(-1, n_cells)
            invalid += condition.convert(rows, run.is_iq, left, power, top)
            if beam and not condition.thresholded:
                beam.run(power, first)
            if self._point:
                self._point(run.sector, masked)
            clutter.predict(power, first, left, levels)
            if n_found := threshold.step(
                power=power,
                levels=levels,
                first_look=first,
                first_cell=left,
                sector=run.sector,
                thread=thread,
                masked=masked,
                found=work.found,
                snr_db=work.snr_db,
                n_found=0,
            ):
                run.found.append((work.found[:, :n_found].copy(), work.snr_db[:n_found].copy()))
            if run.levels is not None:
                shown = run.levels[:, top : top + height, left : left + n_cells]
                each_row = levels[(first % clutter.repeat + np.arange(len(rows))) // clutter.repeat]
                shown[0], (shown[1], shown[2]) = power, threshold.explain(each_row, left)
                shown[1, power == 0] = np.inf
                gains = condition.gains[top : top + len(rows), None]
                shown *= np.where(gains > 0, gains, 1) ** -2.0
        return invalid
