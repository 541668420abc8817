"""The histograms that the factors are learned from, and their memory.

    fresh -> waiting -> matured -> memory

Counts wait for one or two hold-off periods before they join the memory, so that those of a target
can still be discarded when it is recognised. Each array ends in (tests, regions, BINS): the cell's
own test, and the spatial one if there is one.
"""

import numpy as np

from detector.thresholds.tail import BINS
from ingest.compiled import lean_kernel
from ingest.lanes import WIDTH, filled, get, load, put, store, where

OWN, SPATIAL = range(2)


@lean_kernel
def _file(fresh: np.ndarray, waiting: np.ndarray) -> None:
    for at in range(len(fresh)):
        put(waiting, at, get(waiting, at) + np.float32(get(fresh, at)))
        put(fresh, at, 0)


@lean_kernel
def _mature(waiting: np.ndarray, matured: np.ndarray, memory: np.ndarray, kept: float) -> None:
    for at in range(0, memory.size, WIDTH):
        faded = load(memory, at) * kept
        store(memory, at, where(faded < 1e-6, 0, faded) + load(matured, at))  # denormals are slow
        store(matured, at, load(waiting, at))
        store(waiting, at, filled(0))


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
        _file(self._merged().reshape(-1), self.waiting.reshape(-1))

    def discard(self, regions: np.ndarray) -> None:
        self.fresh[:, :, regions] = self.waiting[:, regions] = self.matured[:, regions] = 0

    def fade_newest(self, kept: float) -> None:
        self.waiting *= np.float32(kept)
        self.matured *= np.float32(kept)

    def mature(self, kept: float) -> None:
        """End a hold-off period; the share `kept` of the memory stays."""
        _mature(self.waiting, self.matured, self.memory, kept)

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
