"""A histogram of power over clutter level, and the ratio that a given share of it exceeds."""

import numpy as np

from detector.thresholds.bits import bits_of
from detector.thresholds.tuning import COUNTABLE, FEWEST_ECHOES, MOST_ECHOES, WEAKEST_ECHOES
from ingest.compiled import inline, kernel

OCTAVE = 16  # bins; they are read off the bits of a float32
LOWEST_EXPONENT = -4
BINS = 28 * OCTAVE
_FIRST = (127 + LOWEST_EXPONENT) * OCTAVE
EDGES = (np.arange(_FIRST, _FIRST + BINS + 1, dtype=np.int32) << 19).view(np.float32).astype(float)


@inline
def bin_of(ratio: float) -> int:
    return min(max((bits_of(ratio) >> 19) - _FIRST, 0), BINS - 1)


@kernel
def counts_above(counts: np.ndarray) -> np.ndarray:
    """The number of samples above each edge."""
    above = np.zeros(BINS + 1)
    for index in range(BINS - 1, -1, -1):
        above[index] = above[index + 1] + counts[index]
    return above


@kernel
def counted(above: np.ndarray, count: float) -> float:
    """The ratio that `count` samples exceed, taking the tail as exponential within a bin."""
    index = 0
    while index < BINS - 1 and above[index + 1] >= count:
        index += 1
    if above[index] <= count:
        return EDGES[index]
    beyond = above[index + 1]
    if beyond < above[index] / 8:  # no tail falls so fast: it is one value of a coarse converter
        return EDGES[index + 1]
    part = np.log(above[index] / count) / np.log(above[index] / beyond)
    return EDGES[index] + part * (EDGES[index + 1] - EDGES[index])


@kernel
def extrapolated(above: np.ndarray, anchor: float, count: float) -> float:
    """The ratio that `count` would exceed, on a generalised Pareto tail through three quantiles.

    Quantiles at rates in geometric steps are apart by gaps in geometric steps. The tail is taken
    as no lighter than exponential, which speckle makes it, and no heavier than 1 / ratio.
    """
    spacing = min(max(np.sqrt(0.3 * above[0] / anchor), 1.5), 10.0)
    top, middle = counted(above, anchor), counted(above, anchor * spacing)
    gap, gap_before = top - middle, middle - counted(above, anchor * spacing**2)
    growth = min(max(gap / max(gap_before, 1e-30), 1.001), spacing)
    steps = np.log(anchor / count) / np.log(spacing)
    return top + gap * growth * (growth**steps - 1) / (growth - 1)


@kernel
def echo_mode(above: np.ndarray) -> int:
    """Where a steep fall ends in a level or rising run, or 0.

    Clutter thins out steadily. Targets too brief to be recognised cell by cell make a mode.
    """
    strong = above[bin_of(np.float32(WEAKEST_ECHOES))]
    for index in range(OCTAVE, BINS - 2 * OCTAVE):
        if above[index] > MOST_ECHOES * above[0]:
            continue
        before = above[index - OCTAVE] - above[index]
        here = above[index] - above[index + OCTAVE]
        beyond = above[index + OCTAVE]
        if beyond < FEWEST_ECHOES:
            break
        # Had the fall gone on as it began, here^2 / (before - here) would lie beyond.
        surplus = beyond * (before - here) / max(here * here, 1.0)
        if 1.4 * here < beyond < 2 * before and surplus > 4 and strong > 0.4 * beyond:
            return index
    return 0


@kernel
def exceeded_by(counts: np.ndarray, total: float, rate: float, expect_targets: bool) -> float:
    """The ratio that clutter exceeds at `rate`, from `counts` out of `total` samples."""
    above = counts_above(counts)
    anchor, wanted = COUNTABLE, rate * total
    start = echo_mode(above) if expect_targets else 0
    if start:
        # Targets lie under the clutter's tail too, so trust it only well above their density.
        anchor = max(anchor, 3 * (above[start] - above[start + OCTAVE]))
        targets = above[start + OCTAVE // 2]
        for index in range(len(above)):
            above[index] = max(above[index] - targets, 0.0)
    if wanted >= anchor:
        return counted(above, wanted)
    return extrapolated(above, anchor, wanted)
