"""Each region's threshold factors, from the histograms of its class of regions."""

from typing import NamedTuple

import numpy as np

from detector.thresholds import tail, tuning
from detector.thresholds.regions import classes
from detector.thresholds.tail import BINS, EDGES
from detector.thresholds.tuning import ENOUGH, SPATIAL_SHARE


class Factors(NamedTuple):
    """Views of one array, each (regions,). Samples under a gate are only sampled for the counts."""

    own: np.ndarray  # on the cell's own clutter level
    own_gate: np.ndarray
    spatial: np.ndarray  # on the spatial reference
    held: np.ndarray  # the same, for a cell that holds a recognised target
    spatial_gate: np.ndarray


def _pooled(above: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, float]:
    """A class's counts, and the share of them that may be echoes."""
    pool = above[members].sum(axis=0, dtype=float)
    most = tuning.MOST_ECHOES * above[:, 0].sum(dtype=float) / max(pool[0], 1)
    return pool, min(most, tuning.MOST_ECHOES_OF_CLASS)


def _gates(above: np.ndarray, pfa: float) -> np.ndarray:
    gated = np.maximum(max(3 * pfa, tuning.RAREST_TELLING) * above[:, :1], tuning.GATED)
    return np.maximum(EDGES[np.count_nonzero(above[:, 1:BINS] >= gated, axis=1)], 1)


def _caution(above: np.ndarray, textbook: float) -> float:
    return textbook * tuning.CAUTION * max(1 - float(above[:, 0].sum()) / ENOUGH, 0.0)


def solve_own(
    above: np.ndarray, spent: np.ndarray | None, pfa: float, textbook: float, factors: Factors
) -> None:
    """From `above` (regions, BINS + 1). The spatial test fired on `spent` (regions,) samples, and
    this one gets what that leaves of the Pfa, so that their union holds it."""
    least = max(_caution(above, textbook), 1.0)
    for members in classes(above, pfa):
        (pool, most_echoes), rate = _pooled(above, members), pfa
        if spent is not None:
            share = (spent[members].sum() + SPATIAL_SHARE) / (pool[0] + 1 / pfa)
            rate -= min(share, SPATIAL_SHARE * pfa)
        if pool[0] >= ENOUGH / 10:
            factors.own[members] = max(tail.exceeded_by(pool, rate, most_echoes), least)
    factors.own_gate[:] = _gates(above, pfa)


def solve_spatial(
    above: np.ndarray, pfa: float, textbook: float, suspects: bool, factors: Factors
) -> None:
    """Breakers on a calm sea outrun a cell's own prediction for only a few pulses, but against the
    spatial reference they make a mode just as targets do. Here it takes `suspects` to believe one.
    """
    least = max(_caution(above, textbook), 1.0)
    for members in classes(above, pfa):
        pool, most_echoes = _pooled(above, members)
        if pool[0] < ENOUGH / 10:
            continue
        most_echoes *= suspects
        outright = np.full(
            len(members), max(tail.exceeded_by(pool, SPATIAL_SHARE * pfa, most_echoes), least)
        )
        if suspects and tail.echo_mode(pool, most_echoes):  # the tail under a mode is a rough guess
            outright = np.maximum(outright, 1.5 * factors.own[members])
        held = np.maximum(
            tail.exceeded_by(pool, tuning.HELD_RATE, most_echoes), factors.own[members]
        )
        factors.spatial[members], factors.held[members] = outright, np.minimum(held, outright)
    factors.spatial_gate[:] = _gates(above, pfa)


def meet_surge(newest: np.ndarray, pfa: float, factors: Factors) -> bool:
    """Raise the factors at once where the newest counts show that the sea has turned much spikier.

    Only the cell's own test is asked, as a target that stays soon stops firing that one.
    """
    fired, raised = tail.count_over(newest, factors.own), False
    limit = tuning.SURGE * pfa * newest[:, 0]
    if fired[fired > limit].sum() <= 2 * tuning.COUNTABLE:
        return False
    for members in classes(newest, pfa):
        if fired[members].sum() > max(limit[members].sum(), 2 * tuning.COUNTABLE):
            pool, most_echoes = _pooled(newest, members)
            rise = np.maximum(
                tail.exceeded_by(pool, 1.5 * pfa, most_echoes) / factors.own[members], 1
            )
            for row in factors.own, factors.spatial, factors.held:
                row[members] *= rise
            raised |= bool(rise.max() > 1)
    return raised


def false_alarms(above: np.ndarray, pfa: float, factors: np.ndarray) -> float:
    """How many of the counted samples exceed `factors` (regions,), echoes aside."""
    fired, count = tail.count_over(above, factors), 0.0
    for members in classes(above, pfa):
        pool, most_echoes = _pooled(above, members)
        if tail.echo_mode(pool, most_echoes):
            count += tail.clutter_over(pool, float(np.median(factors[members])), most_echoes)
        else:
            count += fired[members].sum()
    return count
