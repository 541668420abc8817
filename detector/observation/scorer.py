"""Raw pulses to each cell's scores, one observation at a time."""

import numpy as np

from detector.condition.power import PowerMeter
from detector.observation import tuning
from detector.observation.energy import Energy
from detector.observation.line import LineSearch
from detector.observation.picture import Watch
from detector.observation.spectrum import Frames
from ingest.compiled import aligned_zeros

INTERVAL = 64  # pulses between renewals of the receiver's balance
CACHED_SAMPLES = 2**15  # conditioned at a time


class Scorer:
    """For real power (`hop` is 0) or for I/Q. `at` is a pulse's number in its observation."""

    def __init__(self, n_cells: int, length: int, hop: int, balanced: bool, watch: Watch) -> None:
        self._length, self._watch, self.hop = length, watch, hop
        self.meter = PowerMeter(n_cells, balanced)
        self.energy = Energy(n_cells, length, is_iq=hop > 0)
        self.line = LineSearch(n_cells, Frames(length, hop)) if hop else None
        n_rows = min(INTERVAL, max(1, CACHED_SAMPLES // n_cells))
        self._conditioned = aligned_zeros((n_rows, 2 * n_cells if hop else n_cells))
        self._cuts = INTERVAL, self.energy.piece, hop or length, length

    def begin(self) -> None:
        self.energy.begin()
        if self.line:
            self.line.begin()
            self._watch.begin(self._length)

    def _next_cut(self, at: int, end: int) -> int:
        return min(end, *(at + cut - at % cut for cut in self._cuts))

    def add(self, samples: np.ndarray, at: int) -> int:
        """Pulses of one observation; gives the count of invalid samples."""
        first, end, invalid = at, at + len(samples), 0
        while at < end:
            cut = self._next_cut(at, end)
            self.meter.observe(samples[at - first : cut - first], self.hop > 0, at)
            for start in range(at, cut, len(self._conditioned)):
                stop = min(cut, start + len(self._conditioned))
                invalid += self._take(samples[start - first : stop - first], start)
            at = self._reached(cut)
        return invalid

    def _reached(self, at: int) -> int:
        if at % INTERVAL == 0 or at == self._length:
            self.meter.close_interval()
        return at

    def _take(self, samples: np.ndarray, at: int) -> int:
        pulses = self._conditioned[: len(samples)]
        if self.line:
            invalid = self.meter.corrected(samples, pulses)
            self.line.add(pulses, at)
            self._watch.add(pulses, at)
        else:
            invalid = self.meter.convert(samples, False, 0, pulses)
        self.energy.add(pulses, at)
        return invalid

    def skip(self, at: int, end: int) -> None:
        """Pulses of one observation that never came."""
        while at < end:
            cut = self._next_cut(at, end)
            if self.line:
                self.line.skip(at, cut)
            at = self._reached(cut)

    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """(tests, cells), NaN in a cell with too few samples, and the share that each had."""
        share = self.energy.share()
        scores = np.array([*self.energy.scores(), *([self.line.score()] if self.line else [])])
        scores[:, share < tuning.LEAST_SHARE] = np.nan
        return scores, share
