"""The histograms that the factors are learned from, and their memory.

    fresh -> waiting -> matured -> memory

Counts wait for one or two hold-off periods before they join the memory, so that those of a target
can still be discarded when it is recognised. Each array ends in (tests, regions, BINS): the cell's
own test, and the spatial one if there is one.
"""

import numpy as np

from detector.thresholds.tail import BINS

OWN, SPATIAL = range(2)


class Counts:
    def __init__(self, n_tests: int, n_regions: int, n_threads: int) -> None:
        shape = n_tests, n_regions, BINS
        self.fresh = np.zeros((n_threads, *shape), np.int32)
        self.waiting, self.matured, self.memory = (np.zeros(shape, np.float32) for _ in range(3))

    def _merged(self) -> np.ndarray:
        for other in self.fresh[1:]:
            self.fresh[0] += other
            other[...] = 0
        return self.fresh[0]

    def fresh_samples(self) -> float:
        return float(self.fresh[:, OWN].sum())

    def file(self) -> None:
        np.add(self.waiting, self._merged(), out=self.waiting, casting="unsafe")
        self.fresh[0] = 0

    def discard(self, regions: np.ndarray) -> None:
        self.fresh[:, :, regions] = self.waiting[:, regions] = self.matured[:, regions] = 0

    def fade_newest(self, kept: float) -> None:
        self.waiting *= np.float32(kept)
        self.matured *= np.float32(kept)

    def mature(self, kept: float) -> None:
        """End a hold-off period; the share `kept` of the memory stays."""
        self.memory *= np.float32(kept)
        self.memory[self.memory < 1e-6] = 0  # denormal numbers are slow
        self.memory += self.matured
        self.matured[...] = self.waiting
        self.waiting[...] = 0

    def newest(self, test: int | slice = slice(None)) -> np.ndarray:
        return self.waiting[test] + self.matured[test]

    def clear(self) -> None:
        self.memory[...] = self.waiting[...] = self.matured[...] = self.fresh[...] = 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "fresh_counts": self._merged(),
            "waiting_counts": self.waiting,
            "matured_counts": self.matured,
            "remembered_counts": self.memory,
        }


def samples(counts: np.ndarray) -> float:
    return float(counts[OWN].sum())
