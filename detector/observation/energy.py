"""A cell's power through an observation, for targets that show no line."""

import numpy as np

from detector.condition.power import FAINTEST, STRONGEST
from detector.observation import tuning
from ingest.compiled import larger, lean_kernel, smaller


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


@lean_kernel
def _best_from_start(levels: np.ndarray, reached: np.ndarray) -> None:
    """reached[p, c] = min(levels[p, c], max(reached[p-1, c-1 .. c+1])), without the end cells."""
    for piece in range(1, len(levels)):
        before, own, now = reached[piece - 1], levels[piece], reached[piece]
        for left in range(len(own) - 2):
            best = larger(larger(before[left], before[left + 1]), before[left + 2])
            now[left + 1] = smaller(own[left + 1], best)
        now[0], now[-1] = now[-2], now[1]


def crossing_level(levels: np.ndarray) -> np.ndarray:
    """For each cell of (pieces, cells), the weakest piece of the best path through that cell.

    A path runs through the whole observation and moves at most one cell a piece, so a target that
    crosses cells stays on one and a sea spike, which soon dies, does not. Range wraps around. A
    piece that is weaker than the next cell's loses the difference again, or a target that stays
    would lend its power to the cells beside it.
    """
    ring = np.concatenate([levels[:, -1:], levels, levels[:, :1]], axis=1)
    own = levels - (np.maximum(ring[:, :-2], ring[:, 2:]) - levels).clip(0)
    own = np.concatenate([own[:, -1:], own, own[:, :1]], axis=1)
    forward, backward = own.copy(), own[::-1].copy()
    _best_from_start(own, forward)
    _best_from_start(own[::-1].copy(), backward)
    return np.maximum(np.minimum(forward, backward[::-1]).max(axis=0)[1:-1], levels.min(axis=0))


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

    def scores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Logarithms of the crossing, the steady and the brief power, where a cell has samples.

        The steady power is the geometric mean of the pieces, which a sea spike hardly moves and
        which in noise is as good as the plain sum. The brief power is that of the strongest two
        pieces in a row.
        """
        sums, counts = self.sums, self.counts
        logs = np.log(np.maximum(sums / np.maximum(counts, 1), np.float32(FAINTEST)))
        steady = (logs * counts).sum(axis=0, dtype=float) / np.maximum(counts.sum(axis=0), 1)
        filler = np.where(counts.any(axis=0), steady, logs[0]).astype(np.float32)
        crossing = crossing_level(np.where(counts > 0, logs, filler))
        if len(sums) > 1:
            sums, counts = sums[1:] + sums[:-1], counts[1:] + counts[:-1]
        # A piece that has lost most of its samples must not win by chance.
        brief = (sums / np.maximum(counts, counts.mean(axis=0).clip(1))).max(axis=0)
        return crossing, steady, np.log(np.maximum(brief, FAINTEST))
