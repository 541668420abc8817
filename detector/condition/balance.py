"""A running estimate of the receiver's DC offset and I/Q imbalance.

Both belong to the receiver and show alike in every cell, where a stationary target shows in
its own. So they are averaged cell by cell, and the median across cells is what is removed. With
one or two cells a stationary target cannot be told from the offset.
"""

import numpy as np

from ingest.compiled import inline, kernel, lean_kernel

PROBES = 15  # cells watched, spread along the pulse
MEMORY = 256  # update intervals
JUMP_INTERVALS = 4

Terms = tuple[float, float, float, float, float]

COUNT, SUM_I, SUM_Q, SUM_II, SUM_QQ, SUM_IQ = range(6)
WEIGHT, MEAN_I, MEAN_Q, AGE, IMBALANCE, SKEW, ASTRAY = range(6, 13)


def new_probes(n_cells: int) -> np.ndarray:
    return np.zeros((min(n_cells, PROBES), ASTRAY + 1))


def no_correction() -> np.ndarray:
    """Offset of I and of Q, then the symmetric matrix applied after them: II, IQ, QQ."""
    return np.array([0.0, 0.0, 1.0, 0.0, 1.0])


@kernel
def _median(values: np.ndarray) -> float:
    """Sorts `values`, of which there are few, in place."""
    for i in range(1, len(values)):
        while i > 0 and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1
    return 0.5 * (values[len(values) // 2] + values[(len(values) - 1) // 2])


@kernel
def common_offset(values: np.ndarray) -> float:
    """The median, or 0 if cells without an offset could well have given it. Spoils `values`."""
    centre = _median(values)
    for i in range(len(values)):
        values[i] = abs(values[i] - centre)
    standard_error = 1.86 * _median(values) / np.sqrt(len(values))
    return centre if len(values) < 3 or abs(centre) > 3 * standard_error else 0.0


@lean_kernel
def observe(pulses: np.ndarray, correction: np.ndarray, probes: np.ndarray) -> None:
    """Add pulses, as interleaved I and Q, to the sums of the current update interval."""
    n_cells = pulses.shape[1] // 2
    for index in range(len(probes)):
        at = 2 * ((2 * index + 1) * n_cells // (2 * len(probes)))
        sums = probes[index]
        for pulse in range(len(pulses)):
            raw_i, raw_q = pulses[pulse, at], pulses[pulse, at + 1]
            i, q = raw_i - correction[0], raw_q - correction[1]
            if i * i + q * q < np.inf and (raw_i != 0 or raw_q != 0):
                sums[COUNT] += 1
                sums[SUM_I] += i
                sums[SUM_Q] += q
                sums[SUM_II] += i * i
                sums[SUM_QQ] += q * q
                sums[SUM_IQ] += i * q


@kernel
def _absorb(probe: np.ndarray, correction: np.ndarray) -> bool:
    """Move one cell's sums into its running averages; false if the cell was blank."""
    count = probe[COUNT]
    if count < 4:
        return False
    i, q = probe[SUM_I] / count, probe[SUM_Q] / count
    ii, qq = probe[SUM_II] / count - i * i, probe[SUM_QQ] / count - q * q
    spread = ii + qq
    if not spread > 1e-12 * (i * i + q * q):
        return False
    off_i, off_q = i + correction[0] - probe[MEAN_I], q + correction[1] - probe[MEAN_Q]
    astray = off_i * off_i + off_q * off_q > 4 * spread
    probe[ASTRAY] = probe[ASTRAY] + 1 if astray else 0
    if probe[ASTRAY] == JUMP_INTERVALS:
        probe[WEIGHT] = probe[ASTRAY] = 0

    # Quiet intervals weigh most: between the waves the offset is plain to see.
    probe[WEIGHT] = probe[WEIGHT] * (1 - 1 / MEMORY) + 1 / spread
    gain = 1 / (spread * probe[WEIGHT])
    probe[MEAN_I] += gain * off_i
    probe[MEAN_Q] += gain * off_q

    probe[AGE] = min(probe[AGE] + 1, MEMORY)
    probe[IMBALANCE] += ((ii - qq) / spread - probe[IMBALANCE]) / probe[AGE]
    probe[SKEW] += (2 * (probe[SUM_IQ] / count - i * q) / spread - probe[SKEW]) / probe[AGE]
    return True


@kernel
def close_interval(probes: np.ndarray, correction: np.ndarray) -> None:
    """Renew `correction` from the update interval that has just ended."""
    live, n_live = np.empty((4, len(probes))), 0
    for probe in probes:
        if _absorb(probe, correction):
            for row, column in enumerate((MEAN_I, MEAN_Q, IMBALANCE, SKEW)):
                live[row, n_live] = probe[column]
            n_live += 1
        probe[:WEIGHT] = 0
    if n_live == 0:
        return
    correction[0], correction[1] = common_offset(live[0, :n_live]), common_offset(live[1, :n_live])
    imbalance, skew = _median(live[2, :n_live]), _median(live[3, :n_live])
    if imbalance * imbalance + skew * skew > 0.5:  # no receiver's fault: the signal itself is real
        imbalance = skew = 0.0
    # [[1 + imbalance, skew], [skew, 1 - imbalance]]^-1/2 keeps power and phase.
    root = np.sqrt(1 - imbalance * imbalance - skew * skew)
    scale = 1 / (root * np.sqrt(2 + 2 * root))
    correction[2] = (1 - imbalance + root) * scale
    correction[3] = -skew * scale
    correction[4] = (1 + imbalance + root) * scale


@inline
def terms(pulses: np.ndarray, gain: float, correction: np.ndarray) -> Terms:
    """The correction, times `gain`, in the float type of `pulses`."""
    real = pulses.dtype.type
    ii, iq, qq = real(gain * correction[2]), real(gain * correction[3]), real(gain * correction[4])
    return real(correction[0]), real(correction[1]), ii, iq, qq
