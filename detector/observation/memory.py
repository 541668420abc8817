"""The latest observations' scores."""

import numpy as np


class Memory:
    """A ring of rows (tests, cells), in which NaN is a score that is missing."""

    def __init__(self, capacity: int, n_tests: int, n_cells: int) -> None:
        self._ring = np.zeros((capacity, n_tests, n_cells), np.float32)
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, len(self._ring))

    def add(self, row: np.ndarray) -> None:
        self._ring[self._added % len(self._ring)] = row
        self._added += 1

    def latest(self, count: int | None = None, cells: np.ndarray | None = None) -> np.ndarray:
        """A copy (rows, tests, cells), oldest first."""
        count = len(self) if count is None else min(count, len(self))
        rows = np.arange(self._added - count, self._added) % len(self._ring)
        if cells is None:
            return self._ring[rows]
        return self._ring[: len(self)].take(cells, axis=2)[rows]

    def replace(self, rows: np.ndarray) -> None:
        self._added = min(len(rows), len(self._ring))
        self._ring[: self._added] = rows[len(rows) - self._added :]
