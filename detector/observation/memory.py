"""The latest observations' scores."""

import numpy as np


class Memory:
    """A ring of rows (tests, cells), in which NaN is a score that is missing."""

    def __init__(self, capacity: int, n_tests: int, n_cells: int) -> None:
        self.ring = np.zeros((capacity, n_tests, n_cells), np.float32)
        self.added = np.zeros(1, np.int64)

    def __len__(self) -> int:
        return min(int(self.added[0]), len(self.ring))

    def add(self, row: np.ndarray) -> None:
        self.ring[self.added[0] % len(self.ring)] = row
        self.added += 1

    def latest(self, count: int | None = None, cells: np.ndarray | None = None) -> np.ndarray:
        """A copy (rows, tests, cells), oldest first."""
        count = len(self) if count is None else min(count, len(self))
        rows = (self.added + np.arange(-count, 0)) % len(self.ring)
        if cells is None:
            return self.ring[rows]
        return self.ring[: len(self)].take(cells, axis=2)[rows]

    def replace(self, rows: np.ndarray) -> None:
        self.added[0] = count = min(len(rows), len(self.ring))
        self.ring[:count] = rows[len(rows) - count :]

    def resize(self, capacity: int) -> None:
        if capacity != len(self.ring):
            rows = self.latest()
            self.ring = np.zeros((capacity, *self.ring.shape[1:]), np.float32)
            self.replace(rows)
