"""Threshold factors from the histograms of the clutter."""

import numpy as np

from detector.thresholds import tail
from detector.thresholds.decide import (
    FACTOR,
    GATE,
    OVER_LEVEL,
    OVER_NEIGHBOURS,
    SPATIAL_FIRED,
)
from detector.thresholds.tail import BINS
from detector.thresholds.tuning import CAUTION, COUNTABLE, ENOUGH, HELD_RATE, SPATIAL_SHARE, SURGE
from ingest.compiled import kernel

SPATIAL_FACTOR, HELD_FACTOR, SPATIAL_GATE_FACTOR = range(GATE + 1, GATE + 4)


@kernel
def solve(
    counts: np.ndarray,
    pfa: float,
    gate_rate: float,
    textbook: float,
    spatial_test: bool,
    suspects: bool,
    factors: np.ndarray,
) -> float:
    """Set the factors from one row of counts; gives the number of samples behind them.

    Breakers on a calm sea outrun a cell's own prediction for only a few pulses, but against the
    neighbours they make a mode just as targets do. So there it takes `suspects` to believe one.
    """
    over_level = counts[OVER_LEVEL : OVER_LEVEL + BINS]
    over_neighbours = counts[OVER_NEIGHBOURS : OVER_NEIGHBOURS + BINS]
    total, beside = over_level.sum() + counts[SPATIAL_FIRED], over_neighbours.sum()
    if total < ENOUGH / 10:
        return 0.0
    rate = pfa
    spatial_test = spatial_test and beside >= ENOUGH
    if spatial_test:
        # The cell's own test gets what the spatial one leaves of the Pfa.
        spent = (counts[SPATIAL_FIRED] + SPATIAL_SHARE) / (total + 1 / pfa)
        rate -= min(spent, SPATIAL_SHARE * pfa)
    caution = textbook * CAUTION * max(1 - total / ENOUGH, 0.0)
    factor = max(tail.exceeded_by(over_level, total, rate, True), caution, 1.0)
    factors[FACTOR] = factor
    factors[GATE] = min(tail.counted(tail.counts_above(over_level), gate_rate * total), factor)
    if spatial_test:
        beyond = tail.counts_above(over_neighbours)
        outright = max(
            tail.exceeded_by(over_neighbours, beside, SPATIAL_SHARE * pfa, suspects), 1.0
        )
        if suspects and tail.echo_mode(beyond):  # the tail under a mode is a rough guess
            outright = max(outright, 1.5 * factor)
        held = max(tail.exceeded_by(over_neighbours, beside, HELD_RATE, suspects), factor)
        gate = tail.counted(beyond, gate_rate * beside)
        factors[SPATIAL_FACTOR], factors[HELD_FACTOR] = outright, min(held, outright)
        factors[SPATIAL_GATE_FACTOR] = gate
    return total


@kernel
def meet_surge(waiting: np.ndarray, pfa: float, factors: np.ndarray) -> None:
    """Raise all factors at once if the newest counts show that the sea has turned much spikier.

    Only the cell's own test is asked, as a target that stays soon stops firing that one.
    """
    over_level = waiting[OVER_LEVEL : OVER_LEVEL + BINS]
    total = over_level.sum() + waiting[SPATIAL_FIRED]
    fired = over_level[tail.bin_of(factors[FACTOR]) + 1 :].sum()
    if fired > max(SURGE * pfa * total, 2 * COUNTABLE):
        wanted = tail.exceeded_by(over_level, total, 1.5 * pfa, True)
        factors *= np.float32(max(wanted / factors[FACTOR], 1.0))
