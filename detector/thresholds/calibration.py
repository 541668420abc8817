"""Threshold factors from the histograms of the clutter."""

import numpy as np

from detector.thresholds import tail
from detector.thresholds.decide import (
    BACKSTOPPED,
    FACTOR,
    GATE,
    OVER_LEVEL,
    OVER_NEIGHBOURS,
)
from detector.thresholds.tail import BINS
from ingest.compiled import kernel

BACKSTOP_SHARE = 0.25  # of the Pfa
HELD_RATE = 1e-2  # most that clutter may fire in a cell that a target has just left
ENOUGH = 5000  # samples to a calibration
SURGE = 3.0  # times the Pfa
CAUTION = 8.0  # on the textbook factor, fading until then

BACKSTOP_FACTOR, HELD_FACTOR, BACKSTOP_GATE_FACTOR = range(GATE + 1, GATE + 4)


@kernel
def solve(
    counts: np.ndarray,
    pfa: float,
    gate_rate: float,
    textbook: float,
    backstop: bool,
    suspects: bool,
    factors: np.ndarray,
) -> float:
    """Set the factors from one row of counts; gives the number of samples behind them.

    Breakers on a calm sea outrun a cell's own prediction for only a few pulses, but against the
    neighbours they make a shelf just as targets do. So there it takes `suspects` to believe one.
    """
    over_level = counts[OVER_LEVEL : OVER_LEVEL + BINS]
    over_neighbours = counts[OVER_NEIGHBOURS : OVER_NEIGHBOURS + BINS]
    total, beside = over_level.sum() + counts[BACKSTOPPED], over_neighbours.sum()
    if total < ENOUGH / 10:
        return 0.0
    rate = pfa
    backstop = backstop and beside >= ENOUGH
    if backstop:
        # The cell's own test gets what the backstop leaves of the Pfa, so their union holds it.
        spent = (counts[BACKSTOPPED] + BACKSTOP_SHARE) / (total + 1 / pfa)
        rate -= min(spent, BACKSTOP_SHARE * pfa)
    caution = textbook * CAUTION * max(1 - total / ENOUGH, 0.0)
    factor = max(tail.exceeded_by(over_level, total, rate, True), caution, 1.0)
    factors[FACTOR] = factor
    factors[GATE] = min(tail.counted(tail.counts_above(over_level), gate_rate * total), factor)
    if backstop:
        beyond = tail.counts_above(over_neighbours)
        outright = max(
            tail.exceeded_by(over_neighbours, beside, BACKSTOP_SHARE * pfa, suspects), 1.0
        )
        if suspects and tail.shelf(beyond):  # the tail under a shelf is a rough guess
            outright = max(outright, 1.5 * factor)
        held = max(tail.exceeded_by(over_neighbours, beside, HELD_RATE, suspects), factor)
        gate = tail.counted(beyond, gate_rate * beside)
        factors[BACKSTOP_FACTOR], factors[HELD_FACTOR] = outright, min(held, outright)
        factors[BACKSTOP_GATE_FACTOR] = gate
    return total


@kernel
def meet_surge(waiting: np.ndarray, pfa: float, factors: np.ndarray) -> None:
    """Raise all factors at once if the newest counts show that the sea has turned much spikier.

    Only the cell's own test is asked, as a target that stays soon stops firing that one.
    """
    over_level = waiting[OVER_LEVEL : OVER_LEVEL + BINS]
    total = over_level.sum() + waiting[BACKSTOPPED]
    fired = over_level[tail.bin_of(factors[FACTOR]) + 1 :].sum()
    if fired > max(SURGE * pfa * total, 2 * tail.COUNTABLE):
        wanted = tail.exceeded_by(over_level, total, 1.5 * pfa, True)
        factors *= np.float32(max(wanted / factors[FACTOR], 1.0))
