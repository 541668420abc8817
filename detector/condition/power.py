"""Samples to float32 power in the stream's own unit, with 0 wherever there is no sample."""

from functools import cache
from typing import Any

import numpy as np

from detector.condition import gain
from detector.condition.balance import Balance
from detector.condition.floor import FILL, VideoFloor
from detector.condition.interference import StreakBlanker, blank, note
from detector.data.piece import FIRST_CELL, GAINS, POWER, SAMPLES
from ingest import lanes
from ingest.bound import Bound
from ingest.compiled import inline, lean_kernel, named_kernel
from ingest.lanes import WIDTH, Lanes, larger, load_some, smaller, store, store_some, where

FAINTEST, STRONGEST = 1e-12, 1e15  # the trackers square these in float32
WORKABLE = 1e-10, 1e11  # a stream that leaves this range needs a new unit
AHEAD = 2048  # values: the processor's own prefetch stops at the end of each page


@inline
def _terms(pulses: np.ndarray, gain: float, correction: np.ndarray) -> tuple[float, ...]:
    """The offsets of I and Q, gain * M as II, IQ and QQ, and the gain, in the samples' type."""
    real = pulses.dtype.type
    ii, iq, qq = gain * correction[2], gain * correction[3], gain * correction[4]
    return real(correction[0]), real(correction[1]), real(ii), real(iq), real(qq), real(gain)


@inline
def _balanced(pulses: np.ndarray, at: int, count: int, terms: tuple) -> tuple[Lanes, ...]:
    """I and Q of gain M (x - offset), from `count` values at `at`; and |I| + |Q| as they came."""
    offset_i, offset_q, ii, iq, qq, _ = terms
    first, second = load_some(pulses, at, count), load_some(pulses, at + WIDTH, count - WIDTH)
    raw_i, raw_q = lanes.evens(first, second), lanes.odds(first, second)
    i, q = raw_i - offset_i, raw_q - offset_q
    return ii * i + iq * q, iq * i + qq * q, lanes.magnitude(raw_i) + lanes.magnitude(raw_q)


@inline
def _bounded(exact: Lanes, size: Lanes, count: int, fill: float) -> tuple[Lanes, int]:
    """The power of `count` samples whose values had that `size`, and how many are invalid."""
    power = smaller(larger(lanes.narrowed(exact), FAINTEST), STRONGEST)
    if lanes.every((size > 0) & (size < 1e38)):  # infinity would compile to a slower test
        return power, 0
    finite = lanes.magnitude(size) < np.inf
    power = where(finite & lanes.first(count), where(size > 0, power, fill), 0)
    return power, WIDTH - lanes.count_bits(lanes.bits(finite))


@inline
def _of_iq(pulses: np.ndarray, at: int, count: int, terms: tuple, fill: float) -> tuple[Lanes, int]:
    lanes.prefetch_far(pulses, at + AHEAD)
    lanes.prefetch_far(pulses, at + AHEAD + WIDTH)
    i, q, size = _balanced(pulses, at, 2 * count, terms)
    return _bounded(i * i + q * q, size, count, np.float32(0))


@inline
def _of_real(
    pulses: np.ndarray, at: int, count: int, terms: tuple, fill: float
) -> tuple[Lanes, int]:
    lanes.prefetch_far(pulses, at + AHEAD)
    samples, gain = load_some(pulses, at, count), terms[-1]
    return _bounded(samples * gain * gain, samples, count, fill)


@cache
def _converter(is_iq: bool, blanks: bool) -> Any:
    power_of, parts = (_of_iq, 2) if is_iq else (_of_real, 1)

    def convert(
        pulses: np.ndarray,
        left: int,
        gains: np.ndarray,
        correction: np.ndarray,
        floor: np.ndarray,
        recent: np.ndarray,
        raised: np.ndarray,
        suspects: np.ndarray,
        tally: np.ndarray,
        out: np.ndarray,
    ) -> int:
        """out = |gain M (x - offset)|^2, or gain^2 x if x is real; gives the invalid samples.

        `out` is (pulses, cells from `left`). Streaks are blanked in the same pass, as waiting for
        the samples leaves time for that.
        """
        n_cells, invalid, fill = out.shape[1], 0, np.float32(floor[FILL])
        whole = n_cells - n_cells % WIDTH
        for pulse in range(len(out)):
            terms, most = _terms(pulses, gains[pulse], correction), 0
            origin = pulse * pulses.shape[1] + parts * left
            for word in range(whole // WIDTH):
                power, odd = power_of(pulses, origin + parts * WIDTH * word, WIDTH, terms, fill)
                store(out, pulse * n_cells + WIDTH * word, power)
                invalid += odd
                if blanks:
                    most = larger(most, note(power, left // WIDTH + word, recent, raised))
            if whole < n_cells:
                power, odd = power_of(pulses, origin + parts * whole, n_cells - whole, terms, fill)
                store_some(out, pulse * n_cells + whole, power, n_cells - whole)
                invalid += odd
                if blanks:
                    most = larger(most, note(power, (left + whole) // WIDTH, recent, raised))
            if blanks:
                blank(out, pulse, left, most, raised, suspects, tally)
        return invalid

    return named_kernel(("iq" if is_iq else "real") + "_blanking" * blanks, convert)


@lean_kernel
def _corrected(
    pulses: np.ndarray, gains: np.ndarray, correction: np.ndarray, out: np.ndarray
) -> int:
    """out = gain M (x - offset), as (pulses, 2 * cells); gives the invalid samples."""
    n_values, invalid = out.shape[1], 0
    for pulse in range(len(out)):
        terms = _terms(pulses, gains[pulse], correction)
        for value in range(0, n_values, 2 * WIDTH):
            at, count = pulse * n_values + value, n_values - value
            i, q, size = _balanced(pulses, at, count, terms)
            usable = (size > 0) & (size < np.inf)
            i, q = where(usable, lanes.narrowed(i), 0), where(usable, lanes.narrowed(q), 0)
            store_some(out, at, lanes.first_pairs(i, q), count)
            store_some(out, at + WIDTH, lanes.last_pairs(i, q), count - WIDTH)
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
        self._steps: dict[tuple[np.dtype, bool], list[Bound]] = {}
        self.gains = np.zeros(0)
        """(pulses,): the factor on the amplitude of each pulse last observed."""

    @property
    def unit(self) -> float:
        """The input's power for which we give 1, the gain of single pulses aside."""
        return float(self._unit_gain[0] or 1) ** -2

    @property
    def thresholded(self) -> bool:
        return bool(self._floor.fill)

    def steps(self, dtype: np.dtype, is_iq: bool) -> list[Bound]:
        """Those that observe whole pulses of this kind, and last the one that converts them."""
        if (dtype, is_iq) not in self._steps:
            samples, correction, floor = SAMPLES[dtype], self._balance.correction, self._floor.tally
            self._steps[dtype, is_iq] = steps = []
            if self._balanced if is_iq else self._raw:
                steps.append((self._balance if is_iq else self._floor).observer(samples))
            if self._pulse_gain:
                steps.append(self._pulse_gain.undoer(samples, is_iq, correction, floor))
            blanker = self.blanker or StreakBlanker(0)
            streaks = blanker.recent, blanker.raised, blanker.suspects, blanker.tally
            convert = _converter(is_iq, bool(self.blanker))
            steps.append(
                Bound(convert, samples, FIRST_CELL, GAINS, correction, floor, *streaks, POWER)
            )
        return self._steps[dtype, is_iq]

    def expect(self, pulses: np.ndarray, is_iq: bool) -> None:
        """Make ready for the steps to take these pulses, which are of one update interval."""
        if not self._unit_gain.item():
            self._begin(pulses, is_iq)
        self.gains = self._unit_gain.repeat(len(pulses))

    def observe(self, pulses: np.ndarray, is_iq: bool, first_pulse: int) -> None:
        """Learn from pulses of one update interval. Call it before converting them."""
        self.expect(pulses, is_iq)
        for step in self.steps(pulses.dtype, is_iq)[:-1]:
            step(samples=pulses, first_look=first_pulse, gains=self.gains)

    def convert(
        self, pulses: np.ndarray, is_iq: bool, left: int, out: np.ndarray, top: int = 0
    ) -> int:
        """Fill `out` from the cells that start at `left`; gives the count of invalid samples.

        `top` is the place of the first of `pulses` among those observed.
        """
        step = self.steps(pulses.dtype, is_iq)[-1]
        return step(samples=pulses, first_cell=left, gains=self.gains[top:], power=out)

    def corrected(self, pulses: np.ndarray, out: np.ndarray) -> int:
        """Fill `out` with balanced I/Q in our unit; gives the count of invalid samples."""
        return _corrected(pulses, self.gains, self._balance.correction, out)

    def terms(self) -> np.ndarray:
        """(pulses observed, 5): the offsets of I and Q, then the factors II, IQ and QQ."""
        terms = self._balance.correction[None].repeat(len(self.gains), axis=0)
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
