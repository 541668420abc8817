"""Gain that changes from pulse to pulse, as with AGC steps or alternating pulse types.

    change[s] = log(power of segment s) - steady - recent[s],   for 16 segments along the pulse
    log gain  = steady + weight * winsorised mean(change)

Only what the segments agree on is gain; a shower or a ship moves a few of them. The weight is 0
unless their mean moves by more than chance, so a steady receiver gets no noise from this.
"""

import math

import numpy as np

from detector.condition.floor import FILL
from detector.data.piece import FIRST_LOOK, GAINS, PULSES_AHEAD
from ingest import lanes
from ingest.bound import Bound, Slot
from ingest.compiled import inline, lean_kernel, subroutine
from ingest.lanes import WIDTH, larger, load, load_some, smaller, store, where

FEWEST_CELLS = 2 * WIDTH
RECENT, SLOW = 8, 256  # pulses in a segment's two mean levels
ACTIVITY_MEMORY = 32  # pulses
ANCHOR_MEMORY = 16_384  # pulses
ACTIVE = 2.5  # mean squared change over its variance by chance, at which gain is taken out
SURPRISE = 30.0  # the same for a single pulse
SHIFT = 64.0  # the same for the recent levels against the slow ones, which shows a small step
LONE_RISE = np.log(10)  # one pulse this far up, out of the blue, is left to the streak blanker
LEAST_SCATTER = 0.02

RECENT_LEVEL, SLOW_LEVEL, AGE, SPARE = (row * WIDTH for row in range(4))
STEADY, ACTIVITY, USUAL_SCATTER, USUAL_DRIFT, LAST_SCATTER, UNREST, ANCHOR, WAS_LONE, PULSES = (
    range(9)
)


@subroutine
def _winsorised(
    values: lanes.Lanes, usable: lanes.Lanes, segments: np.ndarray, share: float
) -> tuple:
    """The mean with that `share` clipped at each end, and the width of what is left."""
    count = lanes.count_bits(lanes.bits(usable))
    clipped = int(share * count)
    ranked = where(usable, values, np.inf)
    store(segments, SPARE, ranked)
    low = high = np.float32(-np.inf)
    for lane in range(WIDTH):
        value = segments[SPARE + lane]
        rank = lanes.count_bits(lanes.bits(ranked < value))
        low = where(rank <= clipped, larger(low, value), low)
        high = where(rank < count - clipped, larger(high, value), high)
    return lanes.total(where(usable, smaller(larger(values, low), high), 0)) / count, high - low


@inline
def _surprise(mean: float, scatter: float, usual: float, count: int) -> float:
    """The squared mean over its variance by chance, less what more scatter than usual explains.

    The scatter spans two deviations, and the mean's is a little over theirs / sqrt(count).
    """
    common = larger(abs(mean) - larger(scatter - usual, 0), 0)
    deviations = common / (0.53 * larger(usual, LEAST_SCATTER))
    return deviations * deviations * count


@inline
def _segment_powers(
    pulses: np.ndarray,
    pulse: int,
    is_iq: bool,
    unit: float,
    correction: np.ndarray,
    segments: np.ndarray,
) -> lanes.Lanes:
    """The power in 16 runs of up to 16 cells, spread along the pulse."""
    parts = 1 + is_iq
    n_cells = pulses.shape[1] >> is_iq
    length = smaller(n_cells // WIDTH, WIDTH) * parts
    for segment in range(WIDTH):
        at = pulse * pulses.shape[1] + segment * n_cells // WIDTH * parts
        for line in range(0, length + WIDTH, WIDTH):
            lanes.prefetch_far(pulses, at + PULSES_AHEAD * pulses.shape[1] + line)
        first = load_some(pulses, at, length)
        power = first * unit * unit
        if is_iq:
            second = load_some(pulses, at + WIDTH, length - WIDTH)
            raw_i, raw_q = lanes.evens(first, second), lanes.odds(first, second)
            i, q = (raw_i - correction[0]) * unit, (raw_q - correction[1]) * unit
            power = where(lanes.magnitude(raw_i) + lanes.magnitude(raw_q) > 0, i * i + q * q, 0)
        # A segment that lacks samples would pass for a fall in gain.
        whole = 2 * lanes.count_bits(lanes.bits(power > 0)) * parts > length
        lanes.put(segments, SPARE + segment, lanes.total(power) * whole)
    return load(segments, SPARE)


@lean_kernel
def _follow(
    pulses: np.ndarray,
    is_iq: bool,
    first_pulse: int,
    correction: np.ndarray,
    floor: np.ndarray,
    leave_streaks: bool,
    segments: np.ndarray,
    state: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Multiply each of `gains` (pulses,), which hold the unit's factor, by 1 / sqrt(gain).

    Thresholded video has no clutter to tell the gain by.
    """
    for pulse in range(0 if floor[FILL] else len(gains)):
        power = _segment_powers(pulses, pulse, is_iq, gains[pulse], correction, segments)
        age = load(segments, AGE)
        live = (power > 0) & (power < np.inf)
        usable = live & (age >= RECENT)
        count = lanes.count_bits(lanes.bits(usable))
        recent, slow = load(segments, RECENT_LEVEL), load(segments, SLOW_LEVEL)
        log_gain = state[STEADY]
        change = lanes.rough_log(power) - log_gain - recent
        if count >= WIDTH // 2:
            state[PULSES] = smaller(state[PULSES] + 1, SLOW)
            mean, scatter = _winsorised(change, usable, segments, 1 / 8)
            most = 2 * larger(state[USUAL_SCATTER], LEAST_SCATTER) if state[PULSES] > 4 else np.inf
            state[USUAL_SCATTER] += (smaller(scatter, most) - state[USUAL_SCATTER]) / state[PULSES]
            # While the levels catch up with a shower, what is left of it would pass for gain.
            lasting, state[LAST_SCATTER] = smaller(scatter, state[LAST_SCATTER]), scatter
            state[UNREST] *= 1 - 1 / ACTIVITY_MEMORY
            state[UNREST] = larger(state[UNREST], lasting * (lasting > most))
            surprise = _surprise(mean, larger(scatter, state[UNREST]), state[USUAL_SCATTER], count)
            if scatter > most:  # a streak or an edge covers more than an eighth: go by the middle
                mean, _ = _winsorised(change, usable, segments, 0.45)
            state[ACTIVITY] += (smaller(surprise, SURPRISE) - state[ACTIVITY]) / ACTIVITY_MEMORY
            active = state[ACTIVITY] > ACTIVE
            lone = leave_streaks & (mean > LONE_RISE) & (not active) & (state[WAS_LONE] == 0)
            weight, state[WAS_LONE] = 0.0, lone
            if active or surprise > SURPRISE:
                weight = 1 - 1.5 / larger(state[ACTIVITY], surprise)
                if not lone:
                    log_gain += weight * mean
                    state[STEADY] += weight * mean / RECENT
            # A streak or a ship must not drag the levels; a shower takes some pulses longer.
            change = where(usable, smaller(larger(change - weight * mean, -most), most), change)
            # While gain is taken out nothing else holds the levels, and any bias would add up.
            common = lanes.total(where(usable, recent, 0)) / count
            if not weight or state[PULSES] < SLOW:
                state[ANCHOR] = common
            if weight:
                bias = lanes.total(where(usable, change, 0)) / count * (scatter < 2 * most)
                change = change - bias + (state[ANCHOR] - common) * (RECENT / ANCHOR_MEMORY)

            if (first_pulse + pulse) % 4 == 0:
                mean, scatter = _winsorised(recent - slow, usable, segments, 1 / 8)
                state[USUAL_DRIFT] += (scatter - state[USUAL_DRIFT]) / smaller(state[PULSES], 64)
                if _surprise(mean, scatter, state[USUAL_DRIFT], count) > SHIFT:
                    state[STEADY] += mean
                    recent = recent - mean

        age = where(live, smaller(age + 1, SLOW), age)
        level = recent + change
        store(segments, RECENT_LEVEL, where(live, recent + change / smaller(age, RECENT), recent))
        store(segments, SLOW_LEVEL, where(live, slow + (level - slow) / age, slow))
        store(segments, AGE, age)
        gains[pulse] *= math.exp(-0.5 * log_gain)


class PulseGain:
    def __init__(self, leave_streaks: bool) -> None:
        self._leave_streaks = leave_streaks
        self._segments = np.zeros(SPARE + WIDTH, np.float32)
        self._state = np.zeros(PULSES + 1)

    def undoer(
        self, samples: Slot, is_iq: bool, correction: np.ndarray, floor: np.ndarray
    ) -> Bound:
        own = self._leave_streaks, self._segments, self._state
        return Bound(_follow, samples, is_iq, FIRST_LOOK, correction, floor, *own, GAINS)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"gain_segments": self._segments, "gain_state": self._state}
