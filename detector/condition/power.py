"""Samples to float32 power in the stream's own unit, with 0 wherever there is no sample."""

import numpy as np

from detector.condition import gain
from detector.condition.balance import Balance
from detector.condition.floor import VideoFloor
from detector.condition.interference import StreakBlanker
from ingest import lanes
from ingest.compiled import lean_kernel
from ingest.lanes import WIDTH, larger, load_some, smaller, store_some, where

FAINTEST, STRONGEST = 1e-12, 1e15  # the trackers square these in float32
WORKABLE = 1e-10, 1e11  # a stream that leaves this range needs a new unit
AHEAD = 512  # values: the processor's own prefetch stops at the end of each page


@lean_kernel
def _from_iq(
    pulses: np.ndarray, left: int, gains: np.ndarray, correction: np.ndarray, out: np.ndarray
) -> int:
    """out = |gain M (x - offset)|^2, (pulses, cells from `left`); gives the invalid samples."""
    real, n_cells, invalid = pulses.dtype.type, out.shape[1], 0
    offset_i, offset_q = real(correction[0]), real(correction[1])
    for pulse in range(len(out)):
        ii, iq = real(gains[pulse] * correction[2]), real(gains[pulse] * correction[3])
        qq = real(gains[pulse] * correction[4])
        for cell in range(0, n_cells, WIDTH):
            at, count = pulse * pulses.shape[1] + 2 * (left + cell), n_cells - cell
            lanes.prefetch(pulses, at + AHEAD)
            lanes.prefetch(pulses, at + AHEAD + WIDTH)
            first = load_some(pulses, at, 2 * count)
            second = load_some(pulses, at + WIDTH, 2 * count - WIDTH)
            raw_i, raw_q = lanes.evens(first, second), lanes.odds(first, second)
            i, q = raw_i - offset_i, raw_q - offset_q
            i, q = ii * i + iq * q, iq * i + qq * q
            size = lanes.magnitude(raw_i) + lanes.magnitude(raw_q)
            finite = size < np.inf
            power = smaller(larger(lanes.narrowed(i * i + q * q), FAINTEST), STRONGEST)
            store_some(out, pulse * n_cells + cell, where(finite & (size > 0), power, 0), count)
            invalid += WIDTH - lanes.count_bits(lanes.bits(finite))
    return invalid


@lean_kernel
def _from_real(
    pulses: np.ndarray, left: int, gains: np.ndarray, fill: float, out: np.ndarray
) -> int:
    """out = gain^2 x, or `fill` for a zero; otherwise as `_from_iq`."""
    n_cells, invalid = out.shape[1], 0
    for pulse in range(len(out)):
        root = pulses.dtype.type(gains[pulse])
        for cell in range(0, n_cells, WIDTH):
            samples = load_some(pulses, pulse * pulses.shape[1] + left + cell, n_cells - cell)
            finite = lanes.magnitude(samples) < np.inf
            power = smaller(larger(lanes.narrowed(samples * root * root), FAINTEST), STRONGEST)
            power = where(finite, where(samples > 0, power, fill), 0)
            store_some(out, pulse * n_cells + cell, power, n_cells - cell)
            invalid += WIDTH - lanes.count_bits(lanes.bits(finite))
    return invalid


@lean_kernel
def _corrected(
    pulses: np.ndarray, gains: np.ndarray, correction: np.ndarray, out: np.ndarray
) -> int:
    """out = gain M (x - offset), as (pulses, 2 * cells); gives the invalid samples."""
    real, n_values, invalid = pulses.dtype.type, out.shape[1], 0
    offset_i, offset_q = real(correction[0]), real(correction[1])
    for pulse in range(len(out)):
        ii, iq = real(gains[pulse] * correction[2]), real(gains[pulse] * correction[3])
        qq = real(gains[pulse] * correction[4])
        for value in range(0, n_values, 2 * WIDTH):
            at, count = pulse * n_values + value, n_values - value
            first, second = (
                load_some(pulses, at, count),
                load_some(pulses, at + WIDTH, count - WIDTH),
            )
            raw_i, raw_q = lanes.evens(first, second), lanes.odds(first, second)
            i, q = raw_i - offset_i, raw_q - offset_q
            size = lanes.magnitude(raw_i) + lanes.magnitude(raw_q)
            usable = (size > 0) & (size < np.inf)
            out_i = where(usable, lanes.narrowed(ii * i + iq * q), 0)
            out_q = where(usable, lanes.narrowed(iq * i + qq * q), 0)
            store_some(out, at, lanes.first_pairs(out_i, out_q), count)
            store_some(out, at + WIDTH, lanes.last_pairs(out_i, out_q), count - WIDTH)
            invalid += WIDTH - lanes.count_bits(lanes.bits(size < np.inf))
    return invalid


class PowerMeter:
    """The conditioning of one channel. It takes rows of real power, or of I and Q interleaved.

    A zero is a blanked cell, and stays 0, except in thresholded video. Without `raw` the samples
    have been conditioned before, and get only a unit.
    """

    def __init__(
        self,
        n_cells: int,
        balanced: bool,
        *,
        raw: bool = True,
        even_gain: bool = False,
        blank_streaks: bool = False,
    ) -> None:
        wide = raw and n_cells >= gain.FEWEST_CELLS
        self._raw, self._balanced = raw, raw and balanced
        self._unit_gain = np.zeros(1)  # on amplitude; 0 until a sample has been seen
        self._balance = Balance(n_cells if raw else 1)
        self._floor = VideoFloor(n_cells if raw else 1)
        self._pulse_gain = gain.PulseGain(blank_streaks) if even_gain and wide else None
        self.blanker = StreakBlanker(n_cells) if blank_streaks and wide else None
        self.gains = np.zeros(0)
        """(pulses,): the factor on the amplitude of each pulse last observed."""

    @property
    def unit(self) -> float:
        """The input's power for which we give 1, the gain of single pulses aside."""
        return float(self._unit_gain[0] or 1) ** -2

    @property
    def thresholded(self) -> bool:
        return bool(self._floor.fill)

    def observe(self, pulses: np.ndarray, is_iq: bool, first_pulse: int) -> None:
        """Learn from pulses of one update interval. Call it before converting them."""
        if not self._unit_gain[0]:
            self._begin(pulses, is_iq)
        if not is_iq:
            if self._raw:
                self._floor.observe(pulses, first_pulse)
        elif self._balanced:
            self._balance.observe(pulses)
        self.gains = self._unit_gain.repeat(len(pulses))
        if self._pulse_gain and not self._floor.fill:
            self._pulse_gain.undo(pulses, is_iq, first_pulse, self._balance.correction, self.gains)

    def convert(
        self, pulses: np.ndarray, is_iq: bool, left: int, out: np.ndarray, top: int = 0
    ) -> int:
        """Fill `out` from the cells that start at `left`; gives the count of invalid samples.

        `top` is the place of the first of `pulses` among those observed.
        """
        gains = self.gains[top:] if top else self.gains
        if is_iq:
            invalid = _from_iq(pulses, left, gains, self._balance.correction, out)
        else:
            invalid = _from_real(pulses, left, gains, self._floor.fill, out)
        if self.blanker:
            self.blanker.blank(out, left)
        return invalid

    def corrected(self, pulses: np.ndarray, out: np.ndarray) -> int:
        """Fill `out` with balanced I/Q in our unit; gives the count of invalid samples."""
        return _corrected(pulses, self.gains, self._balance.correction, out)

    def terms(self) -> np.ndarray:
        """(pulses observed, 5): the offsets of I and Q, then the factors II, IQ and QQ."""
        terms = np.tile(self._balance.correction, (len(self.gains), 1))
        terms[:, 2:] *= self.gains[:, None]
        return terms

    def close_interval(self) -> None:
        self._balance.close_interval()
        self._floor.close_interval()

    def _begin(self, pulses: np.ndarray, is_iq: bool) -> None:
        """Take the unit, and a first offset, from the first pulse that holds a sample."""
        for row in pulses:
            samples = row.astype(np.float64).view(np.complex128) if is_iq else row
            samples = samples[np.isfinite(samples) & (samples != 0)]
            if samples.size:
                if is_iq and self._balanced:
                    centred = samples - self._balance.begin(samples)
                    samples = centred[centred != 0] if centred.any() else samples
                typical = float(np.sort(np.abs(samples))[(samples.size - 1) // 2])
                self._unit_gain[0] = 1 / typical if is_iq else typical**-0.5
                return

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"gain": self._unit_gain}
        for part in self._balance, self._floor, self._pulse_gain, self.blanker:
            arrays |= part.arrays() if part else {}
        return arrays
