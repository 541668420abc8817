"""A running estimate of the receiver's DC offset and I/Q imbalance.

    corrected = C^-1/2 (x - offset),   C = [[1 + imbalance, skew], [skew, 1 - imbalance]]

Both belong to the receiver and show alike in every cell, where a stationary target shows in its
own. So they are averaged in probe cells, and only what the probes agree on beyond chance is
removed. With one or two cells a stationary target cannot be told from the offset.

An error in C puts a ghost of each echo at the mirrored Doppler. So one more probe follows the
strongest moving echo, which both would have the strongest ghost and shows C most exactly.
"""

import math

import numpy as np

from detector.data.piece import PULSES_AHEAD
from ingest import lanes
from ingest.bound import Bound, Slot
from ingest.compiled import lean_kernel, subroutine

PROBES = 15  # cells watched, spread along the pulse
MEMORY = 256  # update intervals
JUMP_INTERVALS = 4  # that a probe's mean must stay astray, for the offset to have jumped
SEARCH_EVERY = 4  # intervals between searches for the strongest moving echo
STRONGER = 50.0  # times the power in its present cell, for the roving probe to move
SIGNIFICANT = 16.0  # squared standard errors
CLOSED, BEGUN = range(2)  # of the clock: intervals; whether this one has had pulses

PROBE = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("count", "sum_i", "sum_q", "sum_ii", "sum_qq", "sum_iq"),  # of this interval
            *("weight", "mean_i", "mean_q", "age", "imbalance", "skew", "astray"),
            *("scatter", "power", "cell"),  # scatter: the variance of one interval's estimate
        )
    ]
)


@subroutine
def _median(values: np.ndarray, count: int) -> float:
    """Sorts the first `count` values, which are few, in place."""
    for i in range(1, count):
        while i > 0 and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1
    return 0.5 * (values[count // 2] + values[(count - 1) // 2])


@lean_kernel
def _common_offset(values: np.ndarray, count: int) -> float:
    """The median, or 0 if cells without an offset could well have given it. Spoils `values`."""
    centre = _median(values, count)
    for i in range(count):
        values[i] = abs(values[i] - centre)
    standard_error = 1.86 * _median(values, count) / math.sqrt(count)
    return centre if count < 3 or abs(centre) > 3 * standard_error else 0.0


@lean_kernel
def _observe(
    pulses: np.ndarray,
    correction: np.ndarray,
    probes: np.ndarray,
    roving: np.ndarray,
    earlier: np.ndarray,
    clock: np.ndarray,
) -> None:
    """Add `pulses` (pulses, 2 * cells) to the sums of the current update interval.

    Now and then its first pulse is compared with the `earlier` one, and the last probe, whose
    fields are `roving`, starts afresh where most has changed.
    """
    due = (clock[CLOSED] % SEARCH_EVERY == 0) | (clock[CLOSED] < SEARCH_EVERY)
    if due & (clock[BEGUN] == 0) & (len(pulses) > 0):
        most, place = -1.0, 0
        for at in range(0, len(earlier), 2):
            now_i, now_q = lanes.get(pulses, at), lanes.get(pulses, at + 1)
            i, q = now_i - lanes.get(earlier, at), now_q - lanes.get(earlier, at + 1)
            lanes.put(earlier, at, now_i)
            lanes.put(earlier, at + 1, now_q)
            if not i * i + q * q <= most:
                most, place = lanes.smaller(i * i + q * q, np.inf), at
        if (STRONGER * probes[-1].power < most) & (most < np.inf) & (clock[CLOSED] > 0):
            for field in range(len(roving)):
                roving[field] = 0
            probes[-1].cell = place // 2
    clock[BEGUN] |= len(pulses) > 0
    for pulse in range(len(pulses)):
        for index in range(len(probes)):
            probe = probes[index]
            at = pulse * pulses.shape[1] + 2 * int(probe.cell)
            lanes.prefetch_far(pulses, at + PULSES_AHEAD * pulses.shape[1])
            raw_i, raw_q = lanes.get(pulses, at), lanes.get(pulses, at + 1)
            i, q = raw_i - correction[0], raw_q - correction[1]
            if (i * i + q * q < np.inf) & ((raw_i != 0) | (raw_q != 0)):
                probe.count += 1
                probe.sum_i += i
                probe.sum_q += q
                probe.sum_ii += i * i
                probe.sum_qq += q * q
                probe.sum_iq += i * q


@subroutine
def _absorb(probes: np.ndarray, correction: np.ndarray, live: np.ndarray) -> int:
    """Move the sums into the running means. A column of `live` (5, probes) gets those of each probe
    that was not blank: I, Q, imbalance, skew, and their variance. Gives their number."""
    n_live = 0
    for index in range(len(probes)):
        probe = probes[index]
        count = probe.count
        i, q = probe.sum_i / count, probe.sum_q / count
        ii, qq = probe.sum_ii / count - i * i, probe.sum_qq / count - q * q
        power, iq = ii + qq, probe.sum_iq / count - i * q
        probe.count = probe.sum_i = probe.sum_q = probe.sum_ii = probe.sum_qq = probe.sum_iq = 0
        if not ((count >= 4) & (power > 1e-12 * (i * i + q * q))):
            probe.power = 0
            continue
        off_i, off_q = i + correction[0] - probe.mean_i, q + correction[1] - probe.mean_q
        probe.astray = (probe.astray + 1) * (off_i * off_i + off_q * off_q > 4 * power)
        if probe.astray == JUMP_INTERVALS:
            probe.weight = probe.astray = 0

        # Quiet intervals weigh most: between the waves the offset is plain to see.
        probe.weight = probe.weight * (1 - 1 / MEMORY) + 1 / power
        probe.mean_i += off_i / (power * probe.weight)
        probe.mean_q += off_q / (power * probe.weight)

        probe.age += probe.age < MEMORY
        uneven, skewed = (ii - qq) / power - probe.imbalance, 2 * iq / power - probe.skew
        scatter = 1 / count if probe.age == 1 else (uneven * uneven + skewed * skewed) / 2
        probe.imbalance += uneven / probe.age
        probe.skew += skewed / probe.age
        probe.scatter += (scatter - probe.scatter) / probe.age
        probe.power = power
        live[0, n_live], live[1, n_live] = probe.mean_i, probe.mean_q
        live[2, n_live], live[3, n_live] = probe.imbalance, probe.skew
        live[4, n_live] = probe.scatter / probe.age + 1e-12
        n_live += 1
    return n_live


@subroutine
def _renew_matrix(live: np.ndarray, count: int, work: np.ndarray, correction: np.ndarray) -> None:
    """From the probes that agree with the median, each weighted by its precision."""
    for row in range(3):
        for probe in range(count):
            work[3 + probe] = live[2 + row, probe]
        work[row] = _median(work[3:], count)
    imbalance = skew = precision = 0.0
    for probe in range(count):
        uneven, skewed = live[2, probe] - work[0], live[3, probe] - work[1]
        if uneven * uneven + skewed * skewed < SIGNIFICANT * (live[4, probe] + 2 * work[2] / count):
            imbalance += live[2, probe] / live[4, probe]
            skew += live[3, probe] / live[4, probe]
            precision += 1 / live[4, probe]
    imbalance, skew = imbalance / precision, skew / precision
    size = imbalance * imbalance + skew * skew
    if not SIGNIFICANT / precision < size < 0.5:  # beyond that, the signal itself is real
        imbalance = skew = size = 0.0
    root = math.sqrt(1 - size)
    scale = 1 / (root * math.sqrt(2 + 2 * root))
    correction[2] = (1 - imbalance + root) * scale
    correction[3] = -skew * scale
    correction[4] = (1 + imbalance + root) * scale


@lean_kernel
def _close(
    probes: np.ndarray,
    clock: np.ndarray,
    live: np.ndarray,
    work: np.ndarray,
    correction: np.ndarray,
) -> None:
    if clock[BEGUN]:
        clock[CLOSED], clock[BEGUN] = clock[CLOSED] + 1, 0
        n_live = _absorb(probes, correction, live)
        n_fixed = n_live - (probes[-1].power != 0)
        if n_fixed:
            correction[0] = _common_offset(live[0], n_fixed)
            correction[1] = _common_offset(live[1], n_fixed)
            _renew_matrix(live, n_live, work, correction)


def new_probes(n_cells: int) -> np.ndarray:
    """Evenly spread, and last the roving one."""
    n_fixed = min(n_cells, PROBES)
    probes = np.zeros(n_fixed + 1, PROBE)
    probes["cell"][:-1] = (2 * np.arange(n_fixed) + 1) * n_cells // (2 * n_fixed)
    return probes


class Balance:
    def __init__(self, n_cells: int) -> None:
        self.correction = np.array([0.0, 0.0, 1.0, 0.0, 1.0])
        """The offset of I and of Q, then the symmetric matrix applied after them: II, IQ, QQ."""
        self._probes = new_probes(n_cells)
        self._fields = self._probes.view(np.float64).reshape(len(self._probes), -1)
        self._earlier = np.zeros(2 * n_cells)  # the pulse of the last search
        self._clock = np.zeros(2, np.int64)
        self._live, self._work = np.empty((5, PROBES + 1)), np.empty(PROBES + 4)

    def begin(self, samples: np.ndarray) -> complex:
        """Take a first offset from the samples of one pulse."""
        spread = samples[:: -(-samples.size // 255)]
        self.correction[0] = _common_offset(spread.real.copy(), len(spread))
        self.correction[1] = _common_offset(spread.imag.copy(), len(spread))
        return complex(*self.correction[:2])

    def observer(self, samples: Slot) -> Bound:
        state = self.correction, self._probes, self._fields[-1], self._earlier, self._clock
        return Bound(_observe, samples, *state)

    def close_interval(self) -> None:
        _close(self._probes, self._clock, self._live, self._work, self.correction)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "correction": self.correction,
            "probes": self._fields,
            "earlier_pulse": self._earlier,
            "balance_clock": self._clock,
        }
