"""Samples to float32 power in the stream's own unit, with 0 wherever there is no sample."""

import numpy as np

from detector.condition import balance
from ingest.compiled import inline, larger, lean_kernel, smaller
from ingest.errors import InputError

FAINTEST, STRONGEST = 1e-12, 1e15  # the trackers square these in float32
WORKABLE = 1e-10, 1e11  # a stream that leaves this range needs a new unit
SPARSE_FLOOR = 0.02  # of the typical echo: what a zero in thresholded video stands for
LOW, ECHOES, CHANGES, FILL = range(4)


@lean_kernel
def _count_negative(power: np.ndarray) -> int:
    count = 0
    for pulse in range(power.shape[0]):
        row = power[pulse]
        for cell in range(len(row)):
            count += (row[cell] < 0) & (row[cell] > -np.inf)
    return count


def refuse_negative(power: np.ndarray) -> None:
    if count := _count_negative(power):
        raise InputError(
            f"power cannot be negative, yet {count} of {power.size} samples are. If these are "
            "decibels or signed amplitudes, declare that scale or convert them to linear power"
        )


@inline
def _bounded(power: float) -> float:
    return smaller(larger(np.float32(power), np.float32(FAINTEST)), np.float32(STRONGEST))


@lean_kernel
def _from_iq(
    pulses: np.ndarray, left: int, gain: float, correction: np.ndarray, out: np.ndarray
) -> int:
    real = pulses.dtype.type
    offset_i, offset_q, ii, iq, qq = balance.terms(pulses, gain, correction)
    invalid = 0
    for pulse in range(len(pulses)):
        samples, row = pulses[pulse, 2 * left :], out[pulse]
        bad = np.int32(0)
        for cell in range(len(row)):
            raw_i, raw_q = samples[2 * cell], samples[2 * cell + 1]
            i, q = raw_i - offset_i, raw_q - offset_q
            i, q = ii * i + iq * q, iq * i + qq * q
            size = abs(raw_i) + abs(raw_q)
            finite = size < real(np.inf)
            row[cell] = _bounded(i * i + q * q) if finite & (size > real(0)) else np.float32(0)
            bad = np.int32(bad + (not finite))
        invalid += int(bad)
    return invalid


@lean_kernel
def _balanced(pulses: np.ndarray, gain: float, correction: np.ndarray, out: np.ndarray) -> int:
    real, zero = pulses.dtype.type, np.float32(0)
    offset_i, offset_q, ii, iq, qq = balance.terms(pulses, gain, correction)
    invalid = 0
    for pulse in range(len(pulses)):
        samples, row = pulses[pulse], out[pulse]
        for cell in range(len(row) // 2):
            size = abs(samples[2 * cell]) + abs(samples[2 * cell + 1])
            i, q = samples[2 * cell] - offset_i, samples[2 * cell + 1] - offset_q
            usable = (size > real(0)) & (size < real(np.inf))
            row[2 * cell] = np.float32(ii * i + iq * q) if usable else zero
            row[2 * cell + 1] = np.float32(iq * i + qq * q) if usable else zero
            invalid += not size < real(np.inf)
    return invalid


@lean_kernel
def _from_real(pulses: np.ndarray, left: int, gain: float, fill: float, out: np.ndarray) -> int:
    real = pulses.dtype.type
    root, zero = real(gain), np.float32(fill)
    invalid = 0
    for pulse in range(len(pulses)):
        samples, row = pulses[pulse, left:], out[pulse]
        bad = np.int32(0)
        for cell in range(len(row)):
            finite = abs(samples[cell]) < real(np.inf)
            power = _bounded(samples[cell] * root * root) if samples[cell] > real(0) else zero
            row[cell] = power if finite else np.float32(0)
            bad = np.int32(bad + (not finite))
        invalid += int(bad)
    return invalid


@lean_kernel
def _observe_floor(pulses: np.ndarray, first: int, was_low: np.ndarray, tally: np.ndarray) -> None:
    """Count, on every eighth pulse, the samples at its lowest value and how many come and go."""
    for pulse in range(-first % 8, len(pulses), 8):
        row, floor = pulses[pulse], pulses.dtype.type(np.inf)
        for sample in row:
            floor = smaller(sample, floor)
        low = changes = 0
        for cell in range(len(row)):
            low += row[cell] == floor
        if low < len(row):
            for cell in range(len(row)):
                changes += (row[cell] == floor) != was_low[cell]
                was_low[cell] = row[cell] == floor
            tally[LOW] += low - 1  # one is lowest in any pulse
            tally[ECHOES] += len(row) - low
            tally[CHANGES] += changes


class PowerMeter:
    """Takes rows of real power, or of I and Q interleaved.

    A zero is a blanked cell, and stays 0. But where most samples sit at one floor and echoes come
    and go, the radar has thresholded its video, and a zero becomes a level well under the echoes.
    """

    def __init__(self, n_cells: int, balanced: bool) -> None:
        self._balanced = balanced
        self._gain = np.zeros(1)  # on amplitude; 0 until a sample has been seen
        self._correction = balance.no_correction()
        self._probes = balance.new_probes(n_cells)
        self._was_low = np.zeros(n_cells, np.bool_)
        self._floor = np.zeros(FILL + 1)

    @property
    def unit(self) -> float:
        """The input's power for which we give 1."""
        return float(self._gain[0] or 1) ** -2

    @property
    def thresholded(self) -> bool:
        return bool(self._floor[FILL])

    def observe(self, pulses: np.ndarray, is_iq: bool, first_pulse: int) -> None:
        """Learn from pulses of one update interval. Call it before converting them."""
        if not self._gain[0]:
            self._begin(pulses, is_iq)
        if not is_iq:
            _observe_floor(pulses, first_pulse, self._was_low, self._floor)
        elif self._balanced:
            balance.observe(pulses, self._correction, self._probes)

    def convert(self, pulses: np.ndarray, is_iq: bool, left: int, out: np.ndarray) -> int:
        """Fill `out` from the cells that start at `left`; gives the count of invalid samples."""
        if is_iq:
            return _from_iq(pulses, left, self._gain[0], self._correction, out)
        return _from_real(pulses, left, self._gain[0], self._floor[FILL], out)

    def corrected(self, pulses: np.ndarray, out: np.ndarray) -> int:
        """Fill `out` with balanced I/Q in our unit; gives the count of invalid samples."""
        return _balanced(pulses, self._gain[0], self._correction, out)

    def close_interval(self) -> None:
        balance.close_interval(self._probes, self._correction)
        low, echoes, changes, _ = self._floor
        if echoes:
            self._floor[FILL] = SPARSE_FLOOR if low > 2 * echoes and changes > 0.15 * echoes else 0
            self._floor[:FILL] *= 0.9

    def _begin(self, pulses: np.ndarray, is_iq: bool) -> None:
        """Take the unit, and a first offset, from the first pulse that holds a sample."""
        for row in pulses:
            samples = row.astype(np.float64).view(np.complex128) if is_iq else row
            samples = samples[np.isfinite(samples) & (samples != 0)]
            if samples.size:
                if is_iq and self._balanced:
                    spread = samples[:: -(-samples.size // 255)]
                    self._correction[0] = balance.common_offset(spread.real.copy())
                    self._correction[1] = balance.common_offset(spread.imag.copy())
                    centred = samples - complex(*self._correction[:2])
                    samples = centred[centred != 0] if centred.any() else samples
                typical = float(np.quantile(np.abs(samples), 0.5, method="lower"))
                self._gain[0] = 1 / typical if is_iq else typical**-0.5
                return

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "gain": self._gain,
            "correction": self._correction,
            "probes": self._probes,
            "was_low": self._was_low,
            "floor": self._floor,
        }
