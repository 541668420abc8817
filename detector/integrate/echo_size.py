"""The width and length of echoes, from the autocorrelation of the video around its peaks."""

import numpy as np

from ingest.compiled import lean_kernel

MOST_PULSES, MOST_CELLS = 48, 12  # lags
LEVEL_CELLS = 16  # the level of a run of this many cells is the larger mean of the runs beside it
PEAK, CEILING = 6.0, 100.0  # over that level; the ceiling keeps one echo from outvoting the rest
SIGNIFICANT = 6.0  # deviations
MEMORY = 0.98  # kept at each estimate


class EchoSize:
    """`across[k]` sums (z - 1) z' over the peaks z' and the samples z that came k pulses before
    them, where z is power over the local level. `along[k]` is the same for k cells further out, but
    one pulse earlier, so that speckle drops out of both. `across[0]` sums z' squared."""

    def __init__(self, n_cells: int) -> None:
        self.recent = np.ones((MOST_PULSES + 1, n_cells), np.float32)
        self.across, self.along = np.zeros(MOST_PULSES + 1), np.zeros(MOST_CELLS + 1)
        self._levels = np.zeros(n_cells // LEVEL_CELLS + 3, np.float32)

    def observe(self, power: np.ndarray, first: int) -> None:
        _correlate(power, first, self.recent, self._levels, self.across, self.along)

    def estimate(self) -> tuple[float, float] | None:
        """Pulses and cells between an echo's half-power points; None while there are no echoes."""
        tail = _tail(self.across)
        known = self.across[1] - tail > max(SIGNIFICANT * np.sqrt(self.across[0]), tail / 2)
        # A Gaussian's autocorrelation is wider than itself by the square root of 2.
        sizes = _half_lag(self.across, 1) * 2**0.5, _half_lag(self.along, 0) * 2**0.5
        self.across *= MEMORY
        self.along *= MEMORY
        return sizes if known else None


def _tail(sums: np.ndarray) -> float:
    """What outlasts any beam, as on even land."""
    return max(float(sums[-len(sums) // 4 :].mean()), 0.0)


def _half_lag(sums: np.ndarray, start: int) -> float:
    """Where the sums have fallen half of the way from `start` to their tail."""
    half = (sums[start] + _tail(sums)) / 2
    below = np.flatnonzero(sums[start + 1 :] < half)
    if not len(below) or sums[start] <= half:
        return float(start)
    lag = start + 1 + int(below[0])
    return float(lag - (half - sums[lag]) / (sums[lag - 1] - sums[lag]))


@lean_kernel
def _correlate(
    power: np.ndarray,
    first: int,
    recent: np.ndarray,
    levels: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
) -> None:
    """Add the pulses of `power` (n_pulses, n_cells); `recent` holds z by pulse, in a ring."""
    depth, n_cells = recent.shape
    n_runs = (n_cells + LEVEL_CELLS - 1) // LEVEL_CELLS
    for row in range(len(power)):
        now = (first + row) % depth
        for run in range(n_runs):
            total, count = np.float32(0), 0
            for cell in range(run * LEVEL_CELLS, min((run + 1) * LEVEL_CELLS, n_cells)):
                total += power[row, cell]
                count += power[row, cell] > 0
            levels[run + 1] = total / count if 2 * count > LEVEL_CELLS else 0
        for run in range(n_runs):
            level = max(levels[run], levels[run + 2])
            scale = np.float32(1 / level if level else 0)
            for cell in range(run * LEVEL_CELLS, min((run + 1) * LEVEL_CELLS, n_cells)):
                z = min(power[row, cell] * scale, CEILING)
                recent[now, cell] = z if z > 0 else 1
                if z > PEAK:
                    across[0] += z * z
                    for lag in range(1, depth):
                        across[lag] += z * (recent[now - lag, cell] - 1)
                    for lag in range(min(len(along), n_cells - cell)):
                        along[lag] += z * (recent[now - 1, cell + lag] - 1)
