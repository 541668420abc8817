"""What the times of pulses say: their usual interval, their pauses and their frames.

Times are (n_pulses,) int64 nanoseconds. `resolution_ns` is the precision that they were stored in.
"""

import numpy as np

_EVEN_SHARE = 1e-3  # of an interval: such an error leaves a Doppler spur under -50 dB
_LONG_PAUSE = 10  # times a long interval, the upper decile
_STEADY_SPREAD, _STEADY_SHARE = 0.25, 0.6  # a steady train has most intervals near the median
_STEADY_PAUSE = 1.75  # times the median, so that one lost pulse counts and a stagger does not
_LONGEST_STAGGER = 4  # pulses; a pattern this short is meant, not left by rounding
_RARE = 0.03  # an odd interval rarer than this is a lost pulse, not rounding
_SHORTEST_FRAME = 4


def typical_prf_hz(times_ns: np.ndarray, resolution_ns: float = 1.0) -> float | None:
    """Pulses a second between the pauses, or None if no time passes there.

    A mean, so that it holds for a stagger, a coarse clock and pulses stamped in batches too.
    """
    return rate_hz(np.diff(times_ns)[~pauses(times_ns, resolution_ns)])


def rate_hz(intervals_ns: np.ndarray) -> float | None:
    elapsed_ns = float(intervals_ns.sum(dtype=np.float64))
    return len(intervals_ns) * 1e9 / elapsed_ns if elapsed_ns > 0 else None


def pauses(times_ns: np.ndarray, resolution_ns: float = 1.0) -> np.ndarray:
    """(n_pulses - 1,) bool: the intervals that are dead time, or in which the clock went back."""
    intervals = np.diff(times_ns)
    paused = intervals < 0
    if not (intervals > 0).any():
        return paused
    long = float(np.quantile(intervals[intervals > 0], 0.9, method="lower"))
    paused |= intervals > _LONG_PAUSE * long
    edges = np.r_[0, np.flatnonzero(paused) + 1, len(times_ns)]
    longest = np.argmax(np.diff(edges))
    if is_even(times_ns[edges[longest] : edges[longest + 1]], resolution_ns):
        return paused
    median = float(np.median(intervals))
    steady = np.abs(intervals - median) <= _STEADY_SPREAD * median
    if median > 0 and steady.mean() > _STEADY_SHARE:
        paused |= intervals > _STEADY_PAUSE * median + 2 * resolution_ns
    return paused


def is_even(times_ns: np.ndarray, resolution_ns: float = 1.0) -> bool:
    """Whether the times are a straight line, but for the rounding of the clock that gave them."""
    if len(times_ns) < 3:
        return True
    elapsed = times_ns - times_ns[0]
    intervals = np.diff(elapsed)
    interval = elapsed[-1] / len(intervals)
    wander = np.ptp(elapsed - interval * np.arange(len(elapsed)))
    slack = 2 * resolution_ns
    if wander <= slack + _EVEN_SHARE * interval:
        return True
    # Rounding leaves two intervals, a tick apart, and strays from the line by about a tick.
    tick = float(np.ptp(intervals))
    shortest = intervals.min()
    two_valued = np.minimum(intervals - shortest, intervals.max() - intervals) <= slack
    if shortest < 0 or wander > 2 * tick + slack or not two_valued.all():
        return False
    if shortest <= slack:  # a clock slower than the pulses: it must tick more than once
        return bool(np.count_nonzero(intervals > slack) > 2)
    decimal = abs(tick - 10 ** round(np.log10(tick))) <= 2 * slack
    rounded_up = np.mean(intervals > shortest + slack)
    if not decimal or shortest < tick - 2 * slack or min(rounded_up, 1 - rounded_up) < _RARE:
        return False
    return abs(shortest - tick) <= 2 * slack or not _repeats(intervals, slack)


def frame_length(paused: np.ndarray) -> int | None:
    """The pulses in a frame, if the `pauses` come after every so many pulses and nowhere else."""
    starts = np.flatnonzero(paused) + 1
    if len(starts) < 2 or starts[0] < _SHORTEST_FRAME:
        return None
    regular = np.array_equal(starts, np.arange(starts[0], len(paused) + 1, starts[0]))
    return int(starts[0]) if regular else None


def evened(times_ns: np.ndarray, starts: np.ndarray, prf_hz: float) -> np.ndarray:
    """Times at `prf_hz`, which take up the given ones again at the pulses `starts` (0 first)."""
    steady = np.rint(np.arange(len(times_ns)) * (1e9 / prf_hz)).astype(np.int64)
    origins = np.maximum.accumulate(times_ns[starts] - steady[starts])
    return steady + np.repeat(origins, np.diff(np.r_[starts, len(times_ns)]))


def _repeats(intervals: np.ndarray, slack: float) -> bool:
    return any(
        np.abs(intervals[period:] - intervals[:-period]).max() <= slack
        for period in range(2, min(_LONGEST_STAGGER + 1, len(intervals)))
    )
