"""A histogram of power over clutter level, and the ratio that a given share of it exceeds.

`above` is (BINS + 1,): the number of samples above each of the `EDGES`.
"""

import math

import numpy as np

from detector.thresholds.tuning import COUNTABLE, FEWEST_ECHOES, MOST_ECHOES, WEAKEST_ECHOES
from ingest.compiled import inline
from ingest.lanes import float_bits, larger, smaller

OCTAVE = 16  # bins; they are read off the bits of a float32
LOWEST_EXPONENT = -4
BINS = 28 * OCTAVE
FIRST_BIN = (127 + LOWEST_EXPONENT) * OCTAVE
EDGES = (np.arange(FIRST_BIN, FIRST_BIN + BINS + 1, dtype=np.int32) << 19).view("f4").astype(float)
_WEAKEST = int(np.searchsorted(EDGES, WEAKEST_ECHOES))


@inline
def bin_of(ratio: float) -> int:
    return smaller(larger((float_bits(ratio) >> 19) - FIRST_BIN, 0), BINS - 1)


def counts_above(counts: np.ndarray) -> np.ndarray:
    """`above` from (..., BINS) of counts."""
    above = np.zeros((*counts.shape[:-1], BINS + 1), counts.dtype)
    np.cumsum(counts[..., ::-1], axis=-1, out=above[..., -2::-1])
    return above


def count_over(above: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """For each row of `above` (n, BINS + 1), how many samples exceed its ratio."""
    place = np.interp(ratios, EDGES, np.arange(BINS + 1))
    index, rows = np.minimum(place.astype(int), BINS - 1), np.arange(len(above))
    lower, upper = above[rows, index], above[rows, index + 1]
    return lower + (place - index) * (upper - lower)


def counted(above: np.ndarray, count: float) -> float:
    """The ratio that `count` samples exceed, taking the tail as exponential within a bin."""
    index = int(np.count_nonzero(above[1:BINS] >= count))
    here, beyond = above[index : index + 2].tolist()
    if here <= count:
        return EDGES[index]
    if beyond < here / 8:  # no tail falls so fast: it is one value of a coarse converter
        return EDGES[index + 1]
    part = math.log(here / count) / math.log(here / beyond)
    return EDGES[index] + part * (EDGES[index + 1] - EDGES[index])


class ParetoTail:
    """A generalised Pareto tail through three quantiles, of which `anchor` samples exceed the top.

        ratio(count) = top + reach * (growth^n - 1),   n = log(anchor / count) / log(spacing)

    Quantiles at rates in geometric steps are apart by gaps in geometric steps. The tail is taken as
    no lighter than exponential, which speckle makes it, and no heavier than 1 / sqrt(ratio).
    """

    def __init__(self, above: np.ndarray, anchor: float) -> None:
        self._anchor = anchor
        self._spacing = spacing = min(max(math.sqrt(0.3 * above[0] / anchor), 1.5), 10.0)
        self._top, middle, low = (counted(above, anchor * spacing**n) for n in range(3))
        gap = self._top - middle
        self._growth = min(max(gap / max(middle - low, 1e-30), 1.001), spacing**2)
        self._reach = max(gap * self._growth / (self._growth - 1), 1e-30)

    def ratio(self, count: float) -> float:
        steps = math.log(self._anchor / count, self._spacing)
        return self._top + self._reach * (self._growth**steps - 1)

    def count(self, ratio: float) -> float:
        """The inverse, for a ratio beyond the top."""
        steps = math.log1p(max(ratio - self._top, 0) / self._reach) / math.log(self._growth)
        return self._anchor * self._spacing**-steps


def echo_mode(above: np.ndarray, most: float = MOST_ECHOES) -> int:
    """The bin where a steep fall ends in a level or rising run, or 0.

    Clutter thins out steadily. Echoes too brief to be recognised cell by cell make a second mode,
    which may hold the share `most` of the samples.
    """
    earlier, start, beyond = (above[n * OCTAVE : BINS - (3 - n) * OCTAVE] for n in range(3))
    before, here = earlier - start, start - beyond
    # More than the usual share takes a clear gap.
    many, gap = start > MOST_ECHOES * above[0], (4 * here < beyond) & (2 * here < before)
    found = np.where(many, gap, (1.4 * here < beyond) & (beyond < 2 * before))
    found &= beyond >= FEWEST_ECHOES
    if not found.any():
        return 0
    # Had the fall gone on as it began, here^2 / (before - here) would lie beyond.
    found &= beyond * (before - here) > 4 * np.maximum(here * here, 1.0)
    found &= (start <= most * above[0]) & (0.4 * beyond < above[_WEAKEST])
    # A heavy tail goes on falling; echoes have an octave further out that is about as full.
    fullest = np.maximum.accumulate(here[::-1])[::-1]
    found[:-OCTAVE] &= fullest[OCTAVE:] > 0.9 * here[:-OCTAVE]
    (bins,) = found.nonzero()
    if not len(bins):
        return 0
    return int(bins[here[bins].argmin()] if many[bins[0]] else bins[0]) + OCTAVE


def _without_echoes(above: np.ndarray, start: int) -> tuple[np.ndarray, float]:
    """The clutter's part, and the count down to which it is trusted: echoes lie under it too."""
    anchor = max(COUNTABLE, 3 * (above[start] - above[start + OCTAVE]))
    return np.maximum(above - above[start + OCTAVE // 2], 0.0), anchor


def exceeded_by(above: np.ndarray, rate: float, most_echoes: float = MOST_ECHOES) -> float:
    """The ratio that clutter exceeds at `rate`."""
    anchor, wanted = COUNTABLE, rate * above[0]
    if most_echoes and (start := echo_mode(above, most_echoes)):
        above, anchor = _without_echoes(above, start)
    return counted(above, wanted) if wanted >= anchor else ParetoTail(above, anchor).ratio(wanted)


def clutter_over(above: np.ndarray, ratio: float, most_echoes: float = MOST_ECHOES) -> float:
    """How many samples exceed `ratio`, echoes aside."""
    start, all_over = echo_mode(above, most_echoes), count_over(above[None], np.array([ratio]))[0]
    if not start:
        return float(all_over)
    clutter, anchor = _without_echoes(above, start)
    over = float(count_over(clutter[None], np.array([ratio]))[0])
    return over if over >= anchor else min(ParetoTail(clutter, anchor).count(ratio), all_over)
