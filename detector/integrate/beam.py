"""The mean power over the pulses of one beam width and the cells of one echo."""

import numpy as np

from detector.integrate.echo_size import MOST_PULSES, EchoSize
from ingest.arrange import intervals
from ingest.compiled import lean_kernel

ESTIMATE_PULSES = 512
BEST_SHARE = 0.85  # of the half-power width: the window that gains most on a Gaussian beam
CHANGE = 1.45  # an estimate must differ by this factor, since the threshold has to learn anew
_CHANGES_KEPT = 16
_FROM, _PULSES, _CELLS = range(3)


class BeamIntegrator:
    """Each pulse becomes the mean of itself and those before it, so there is no delay.

    Like a dwell, a mean is numbered by its last pulse. A `beam_pulses` or `echo_cells` of 0 is
    estimated from the video, and is 1 until echoes have shown. Cells are averaged in odd numbers.
    """

    delay = 0

    def __init__(self, n_cells: int, beam_pulses: int = 0, echo_cells: int = 1) -> None:
        self._given = beam_pulses, echo_cells
        self._size = None if beam_pulses and echo_cells else EchoSize(n_cells)
        self._recent = np.zeros((beam_pulses or 2 * MOST_PULSES, n_cells), np.float32)
        self._sums = np.zeros((2, n_cells), np.float32)
        self._next_pulse = np.zeros(1, np.int64)
        # The latest windows, newest last: from which pulse, over how many pulses and cells.
        self._windows = np.tile([0, beam_pulses or 1, _odd(echo_cells)], (_CHANGES_KEPT, 1))

    @property
    def pulses(self) -> int:
        """How many looks are in each mean."""
        return int(self._windows[-1, _PULSES])

    @property
    def cells(self) -> int:
        return int(self._windows[-1, _CELLS])

    def lag(self, pulse: int) -> float:
        """By how many pulses the mean numbered `pulse` lagged behind its middle."""
        window = max(int(np.count_nonzero(self._windows[:, _FROM] <= pulse)) - 1, 0)
        return (int(self._windows[window, _PULSES]) - 1) / 2

    def arrays(self) -> dict[str, np.ndarray]:
        """The whole state under its stored names, not copied: a restore writes into these."""
        arrays: dict[str, np.ndarray] = {
            "recent": self._recent,
            "next_pulse": self._next_pulse,
            "windows": self._windows,
        }
        if size := self._size:
            arrays |= {"peaks": size.recent, "across": size.across, "along": size.along}
        return {f"beam.{name}": array for name, array in arrays.items()}

    def run(self, power: np.ndarray, first: int) -> None:
        """Integrate (n_pulses, n_cells) of float32 in place; 0 is no sample, and stays 0.

        The window changes only after a pulse that ends a multiple of `ESTIMATE_PULSES`.
        """
        if first != self._next_pulse[0]:
            self._skip(first)
        for start, end in intervals(first, len(power), ESTIMATE_PULSES):
            if self._size:
                self._size.observe(power[start:end], first + start)
            pulses = min(self.pulses, len(self._recent))
            _average(power[start:end], first + start, pulses, self.cells, self._recent, self._sums)
            if self._size and (first + end) % ESTIMATE_PULSES == 0:
                self._follow(self._size.estimate(), first + end)
        self._next_pulse[0] = first + len(power)

    def _skip(self, first: int) -> None:
        expected = int(self._next_pulse[0])
        if first < expected:
            self._windows[:, _FROM] = 0
        blanks = [(self._recent, 0), *([(self._size.recent, 1)] if self._size else [])]
        for recent, blank in blanks:
            missed = min(first - expected, len(recent)) if first > expected else len(recent)
            recent[(expected + np.arange(missed)) % len(recent)] = blank

    def _follow(self, sizes: tuple[float, float] | None, pulse: int) -> None:
        if sizes is None:
            return
        window = [pulse, self.pulses, self.cells]
        for place, size, given in zip((_PULSES, _CELLS), sizes, self._given, strict=True):
            best = max(BEST_SHARE * size, 1)
            if not given and not 1 / CHANGE < best / window[place] < CHANGE:
                window[place] = round(best) if place == _PULSES else _odd(int(best))
        if window[1:] != [self.pulses, self.cells]:
            self._windows[:] = np.vstack([self._windows[1:], window])


def _odd(cells: int) -> int:
    return max(1, cells - (cells + 1) % 2)


@lean_kernel
def _average(
    power: np.ndarray, first: int, pulses: int, cells: int, recent: np.ndarray, sums: np.ndarray
) -> None:
    """power[p, c] = the mean of the samples in pulses p - pulses + 1 to p, `cells` about c.

    `recent` (depth, n_cells) holds the input by pulse modulo its depth. A mean that lacks over a
    quarter of its pulses would be noisier than the threshold expects, and so is no sample. Sums are
    made anew for each pulse: a running one would keep the rounding error of a strong echo.
    """
    depth, n_cells = recent.shape
    total, count = sums[0], sums[1]
    least, half = max(1, pulses - max(1, pulses // 4)), cells // 2
    for row in range(len(power)):
        now, out = (first + row) % depth, power[row]
        for cell in range(n_cells):
            recent[now, cell] = out[cell]
            total[cell] = count[cell] = 0
        for age in range(pulses):
            past = recent[now - age]
            for cell in range(n_cells):
                total[cell] += past[cell]
                count[cell] += np.float32(past[cell] > 0)
        for cell in range(n_cells):
            summed, number = np.float32(0), np.float32(0)
            for near in range(max(cell - half, 0), min(cell + half + 1, n_cells)):
                summed += total[near]
                number += count[near]
            out[cell] = summed / number if out[cell] > 0 and count[cell] >= least else 0
