"""The threshold of one stream, and the memory that its factors are learned from.

Counts wait for a whole generation before they join the long memory, so that those of a target
can still be thrown out when it is recognised.
"""

import numpy as np

from detector.thresholds import censoring, spatial
from detector.thresholds.calibration import (
    HELD_FACTOR,
    SPATIAL_FACTOR,
    SPATIAL_GATE_FACTOR,
    meet_surge,
    solve,
)
from detector.thresholds.decide import (
    COUNTS,
    FACTOR,
    FIRED,
    GROUP,
    IS_CLUTTER,
    NEIGHBOURS,
    OVER_LEVEL,
    POWER_SUM,
    SPATIAL,
    SPATIAL_FIRED,
    SPATIAL_GATE,
    decide,
)
from detector.thresholds.spatial import Cells
from detector.thresholds.tail import BINS
from detector.thresholds.tuning import (
    ACQUISITION,
    CAUTION,
    ENOUGH,
    FEWEST_CELLS,
    HOLD_OFF,
    LASTING,
    LEAST_FACTOR,
    STEP_COST,
)
from ingest.compiled import aligned_zeros, kernel, lean_kernel

HELD, TRACK_SCORE = map(Cells._fields.index, ("held", "track_score"))
INTERVALS, SAMPLES = range(2)


@lean_kernel
def _set_spatial_tests(factors: np.ndarray, cells: np.ndarray, table: np.ndarray) -> None:
    n_cells = cells.shape[2]
    outright, held, gate = (
        factors[SPATIAL_FACTOR],
        factors[HELD_FACTOR],
        factors[SPATIAL_GATE_FACTOR],
    )
    for profile in range(len(cells)):
        left, is_held = profile * n_cells, cells[profile, HELD]
        level, spatial_test = table[NEIGHBOURS, left:], table[SPATIAL, left:]
        gates, sums = table[SPATIAL_GATE, left:], table[POWER_SUM, left:]
        for cell in range(n_cells):
            factor = held if is_held[cell] else outright
            spatial_test[cell], gates[cell] = factor * level[cell], min(factor, gate) * level[cell]
            sums[cell] = 0


@kernel
def _file(fresh: np.ndarray, discard: np.ndarray, waiting: np.ndarray) -> None:
    """Move an interval's counts to the waiting ones, or drop both where discarded."""
    for group in range(len(fresh)):
        counts, newest = fresh[group], waiting[0, group]
        for index in range(COUNTS):
            newest[index] += counts[index]
            counts[index] = 0
        if discard[group]:
            discard[group] -= 1
            waiting[:, group] = 0


def _samples(counts: np.ndarray) -> float:
    return float(counts[OVER_LEVEL : OVER_LEVEL + BINS].sum() + counts[SPATIAL_FIRED])


class Threshold:
    """Tests samples against `levels`, and keeps the factors at the asked Pfa.

    With `calibrate` off the factor stays at `textbook`. `spatial_test` adds the second test.
    """

    def __init__(
        self,
        n_profiles: int,
        n_cells: int,
        pfa: float,
        textbook: float,
        *,
        calibrate: bool,
        spatial_test: bool,
        memory_intervals: float,
    ) -> None:
        width = n_profiles * n_cells
        n_groups = -(-width // GROUP)
        self._pfa, self._textbook = pfa, textbook
        self._calibrate, self._spatial_test = calibrate, spatial_test
        self._memory_intervals = memory_intervals
        self._memory_samples = min(100 / pfa, 1e6)  # few cells need longer to see the tail
        self._gate_rate = max(3 * pfa, 1e-3)
        # Primes, so as not to fall in step with the decimation or the antenna.
        self._stride = 1 if width < 64 else 13 if width < 1024 else 127
        self._alone = n_cells < FEWEST_CELLS

        first = textbook * CAUTION if calibrate else textbook
        self._first_factors = [first, 1 if calibrate else first, *[np.inf] * 3]
        self._factors = np.array(self._first_factors, np.float32)
        self._table = aligned_zeros((IS_CLUTTER + 1, width))
        self._table[NEIGHBOURS:IS_CLUTTER], self._table[IS_CLUTTER] = np.inf, 1
        self._fresh = np.zeros((n_groups, COUNTS), np.int32)
        self._waiting = np.zeros((2, n_groups, COUNTS), np.float32)
        self._memory = np.zeros(COUNTS)
        self._clock = np.zeros(SAMPLES + 1, np.int64)
        self._cells = np.zeros((n_profiles, len(Cells._fields), n_cells), np.float32)
        self._rises = np.zeros((n_profiles, spatial.RISE_BINS))
        self._groups = np.zeros((censoring.GROUP_ROWS, n_groups), np.int64)
        self._groups[censoring.CREDIT] = 2 * STEP_COST

    @property
    def warm(self) -> bool:
        return bool(self._clock[SAMPLES] >= ENOUGH)

    @property
    def age(self) -> int:
        """Intervals seen."""
        return int(self._clock[INTERVALS])

    @property
    def factor(self) -> float:
        return float(self._factors[FACTOR])

    @property
    def exceedance_rate(self) -> float:
        counts, _ = self._counts()
        return float(counts[FIRED]) / tested if (tested := _samples(counts)) else np.nan

    def decide(
        self,
        power: np.ndarray,
        levels: np.ndarray,
        repeat: int,
        first_pulse: int,
        first_cell: int,
        *scratch: np.ndarray,
    ) -> int:
        return decide(
            power,
            levels,
            repeat,
            first_pulse,
            first_cell,
            self._stride,
            self._factors,
            self._table,
            self._fresh,
            *scratch,
        )

    def explain(self, levels: np.ndarray, first_cell: int) -> tuple[np.ndarray, np.ndarray]:
        """The lower of the two thresholds, and the clutter level that it is a multiple of."""
        table = self._table[:, first_cell : first_cell + levels.shape[1]]
        with np.errstate(over="ignore"):
            own = self._factors[FACTOR] * levels
        clutter = np.where(own <= table[SPATIAL], levels, table[NEIGHBOURS])
        return np.minimum(own, table[SPATIAL]), clutter

    @property
    def neighbour_levels(self) -> np.ndarray:
        """The slow level around each cell; infinite where it is not known."""
        return self._table[NEIGHBOURS]

    def typical_sum(self) -> float:
        """The median power gathered by a cell in this interval, blanked cells aside; or NaN."""
        sums = self._table[POWER_SUM, :: self._table.shape[1] // 64 + 1]
        return float(np.median(sums[sums > 0])) if sums.any() else np.nan

    def close_interval(self, n_pulses: int, lags_steps: bool, thresholded: bool) -> np.ndarray:
        """Learn from the pulses since the last call; gives the cells whose clutter has stepped."""
        self._clock[INTERVALS] += 1
        age = self.age
        stepped = censoring.censor(
            self._table, n_pulses, age, lags_steps, self._cells, self._rises, self._groups
        )
        if age < ACQUISITION and self.warm:
            self._waiting *= self._kept_after(1, float(self._fresh[:, :BINS].sum()))
        _file(self._fresh, self._groups[censoring.DISCARD], self._waiting)
        if age % HOLD_OFF == 0:
            self._turn_generation()
        if thresholded:  # such video has no tail to learn
            self._use_textbook(ENOUGH)
        elif age % 8 == 0 or age < HOLD_OFF or not self.warm:
            self.calibrate()
        _set_spatial_tests(self._factors, self._cells, self._table)
        return stepped

    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts to go by, and the waiting ones, which are among them only for want of more."""
        waiting = self._waiting.sum(axis=(0, 1)).astype(np.float64)
        wanting = self._alone or self.age < ACQUISITION or _samples(self._memory) < ENOUGH
        return self._memory + waiting if wanting else self._memory, waiting

    def _kept_after(self, n_intervals: int, n_samples: float) -> float:
        """Old counts fade with time, but no faster than new ones replace them.

        A young memory is short, to forget how the trackers fared while they were settling.
        """
        memory = min(self._memory_intervals, self.age / 4)
        return np.exp(-min(n_intervals / memory, n_samples / self._memory_samples))

    def _turn_generation(self) -> None:
        matured = self._waiting[1].sum(axis=0, dtype=np.float64)
        self._memory *= self._kept_after(HOLD_OFF, _samples(matured))
        self._memory += matured
        self._waiting[1] = self._waiting[0]
        self._waiting[0] = 0

    def _use_textbook(self, samples: float) -> None:
        self._factors[:SPATIAL_FACTOR], self._factors[SPATIAL_FACTOR:] = self._textbook, np.inf
        self._clock[SAMPLES] = max(samples, self._clock[SAMPLES])

    def calibrate(self) -> None:
        counts, waiting = self._counts()
        if not self._calibrate:
            self._use_textbook(ENOUGH if _samples(counts) else 0)
            return
        if self.warm and _samples(counts) < ENOUGH:
            return  # the counts were thrown out: the factors stand until there are new ones
        track_score = self._cells[:, TRACK_SCORE]
        on_trial = (track_score > LASTING / 4) & (track_score < LASTING)
        suspects = bool(self.age < ACQUISITION and on_trial.any())
        samples = solve(
            counts,
            self._pfa,
            self._gate_rate,
            self._textbook,
            self._spatial_test,
            suspects,
            self._factors,
        )
        meet_surge(waiting, self._pfa, self._factors)
        if self.factor < LEAST_FACTOR:
            self._factors[:] = self._first_factors
            self._memory[:] = self._waiting[:] = self._clock[SAMPLES] = samples = 0
        self._clock[SAMPLES] = max(samples, self._clock[SAMPLES])

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "factors": self._factors,
            "table": self._table,
            "fresh": self._fresh,
            "waiting": self._waiting,
            "memory": self._memory,
            "clock": self._clock,
            "cells": self._cells,
            "swings": self._rises,
            "groups": self._groups,
        }
