"""A cell's power through an observation, for targets that show no line."""

import numpy as np

from detector.condition.power import STRONGEST
from detector.observation import tuning
from ingest.compiled import lean_kernel, smaller


@lean_kernel
def _add_power(pulses: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for pulse in range(len(pulses)):
        row = pulses[pulse]
        for cell in range(len(sums)):
            sums[cell] += row[cell]
            counts[cell] += np.float32(row[cell] > 0)


@lean_kernel
def _add_iq(pulses: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for pulse in range(len(pulses)):
        row = pulses[pulse]
        for cell in range(len(sums)):
            i, q = row[2 * cell], row[2 * cell + 1]
            power = smaller(i * i + q * q, np.float32(STRONGEST))
            sums[cell] += power
            counts[cell] += np.float32(power > 0)


class Energy:
    """Sums of power, and counts of the samples in them: (pieces of the observation, cells)."""

    def __init__(self, n_cells: int, length: int, is_iq: bool) -> None:
        self._length, self._add = length, _add_iq if is_iq else _add_power
        self.piece = -(-length // max(1, min(tuning.PIECES, length // tuning.LEAST_PIECE)))
        self.sums = np.zeros((-(-length // self.piece), n_cells), np.float32)
        self.counts = np.zeros_like(self.sums)

    def begin(self) -> None:
        self.sums[:] = self.counts[:] = 0

    def add(self, pulses: np.ndarray, at: int) -> None:
        """Pulses of one piece, of which the first is number `at` in its observation."""
        self._add(pulses, self.sums[at // self.piece], self.counts[at // self.piece])

    def share(self) -> np.ndarray:
        """The part of the observation's pulses that each cell had."""
        return self.counts.sum(axis=0) / self._length

    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Logarithms of the steady power and of the brief power; NaN in a cell with no sample.

        The steady power is the geometric mean of the pieces, which a sea spike hardly moves and
        which in noise is as good as the plain sum. The brief power is that of the strongest two
        pieces in a row.
        """
        sums, counts = self.sums, self.counts
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.where(counts > 0, sums / counts, np.float32(1)))
            steady = (logs * counts).sum(axis=0, dtype=float) / counts.sum(axis=0)
            if len(sums) > 1:
                sums, counts = sums[1:] + sums[:-1], counts[1:] + counts[:-1]
            # A piece that has lost most of its samples must not win by chance.
            return steady, np.log((sums / np.maximum(counts, counts.mean(axis=0))).max(axis=0))
