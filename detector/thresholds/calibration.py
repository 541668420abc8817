"""Each region's threshold factors, from the histograms of its class of regions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.thresholds import tail, tuning
from detector.thresholds.regions import Regions
from detector.thresholds.tail import BINS, EDGES, bin_of
from detector.thresholds.tuning import ENOUGH, SPATIAL_SHARE
from ingest import lanes
from ingest.compiled import lean_kernel
from ingest.lanes import load


class Factors(NamedTuple):
    """Views of one array, each (regions,). Samples under a gate are only sampled for the counts."""

    own: np.ndarray  # on the cell's own clutter level
    own_gate: np.ndarray
    spatial: np.ndarray  # on the spatial reference
    held: np.ndarray  # the same, for a cell that holds a recognised target
    spatial_gate: np.ndarray


def _gates(above: np.ndarray, pfa: float) -> np.ndarray:
    gated = np.maximum(max(3 * pfa, tuning.RAREST_TELLING) * above[:, :1], tuning.GATED)
    return np.maximum(EDGES[np.count_nonzero(above[:, 1:BINS] >= gated, axis=1)], 1)


@lean_kernel
def _most_fired(
    waiting: np.ndarray, matured: np.ndarray, factors: np.ndarray, rate: float
) -> float:
    """A bound on the samples over `factors` in those regions where more than `rate` are."""
    most = 0.0
    for region in range(len(factors)):
        lowest, tested, fired = bin_of(factors[region]), lanes.filled(0), lanes.filled(0)
        for index in range(0, BINS, lanes.WIDTH):
            counts = load(waiting, region * BINS + index) + load(matured, region * BINS + index)
            tested += counts
            fired += lanes.where(lanes.first(lowest - index), 0, counts)
        most += lanes.total(fired) * (lanes.total(fired) > 0.99 * rate * lanes.total(tested))
    return most


class Calibration:
    """Its methods take `above` (regions, BINS + 1): the counts above each ratio, for one test."""

    def __init__(self, regions: Regions, pfa: float, textbook: float) -> None:
        self._regions, self._pfa, self._textbook = regions, pfa, textbook
        self.table = np.full((len(Factors._fields), regions.count), np.inf, np.float32)
        self.factors = Factors(*self.table)

    def use_textbook(self) -> None:
        self.table[...] = np.inf
        self.factors.own[:] = self._textbook

    def start(self, spatial_test: bool) -> None:
        factors, cautious = self.factors, self._textbook * tuning.CAUTION
        factors.own[:], factors.own_gate[:] = cautious, 1
        factors.spatial[:] = factors.held[:] = cautious if spatial_test else np.inf

    def _pools(self, above: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Each class's members, their counts together, and the share that may be echoes."""
        most = tuning.MOST_ECHOES * above[:, 0].sum(dtype=float)
        for members in self._regions.classes(above, self._pfa):
            pool = above[members].sum(axis=0, dtype=float)
            share = min(most / max(pool[0], 1), tuning.MOST_ECHOES_OF_CLASS)
            if self._regions.shape[1] > 1:
                share = tuning.MOST_COAST
            start = tail.echo_mode(pool, share)
            broadband = start and self._regions.fill_doppler(above[:, start + tail.OCTAVE], members)
            yield members, pool, 0.0 if broadband else share

    def _least(self, above: np.ndarray) -> float:
        return max(self._textbook * tuning.CAUTION * (1 - float(above[:, 0].sum()) / ENOUGH), 1.0)

    def solve_own(self, above: np.ndarray, spent: np.ndarray | None = None) -> None:
        """The spatial test fired on `spent` (regions,) samples. The cell's own gets what that
        leaves of the Pfa, so that their union holds it."""
        pfa, least = self._pfa, self._least(above)
        for members, pool, most_echoes in self._pools(above):
            rate = pfa
            if spent is not None:
                share = (spent[members].sum() + SPATIAL_SHARE) / (pool[0] + 1 / pfa)
                rate -= min(share, SPATIAL_SHARE * pfa)
            if pool[0] >= ENOUGH / 10:
                self.factors.own[members] = max(tail.exceeded_by(pool, rate, most_echoes), least)
        gates = _gates(above, pfa)
        # The layers of a region share a gate, which one with hardly a sample must not lower.
        totals = above[:, 0].reshape(-1, self._regions.in_layer)
        gates[(totals < tuning.MINOR_LAYER * totals.max(axis=0)).ravel()] = np.inf
        self.factors.own_gate[:] = gates

    def borrow_whole(self, above: np.ndarray, unseen: np.ndarray) -> None:
        """Regions that could be like any other get the factor of all together."""
        whole = tail.exceeded_by(above.sum(axis=0, dtype=float), self._pfa)
        self.factors.own[unseen] = max(whole, self._least(above))

    def solve_spatial(self, above: np.ndarray, suspects: bool) -> None:
        """Breakers on a calm sea outrun a cell's own prediction for only a few pulses, but against
        the spatial reference they make a mode as targets do. It takes `suspects` to believe one."""
        factors, least = self.factors, self._least(above)
        for members, pool, most_echoes in self._pools(above):
            if pool[0] < ENOUGH / 10:
                continue
            most_echoes, own = most_echoes * suspects, factors.own[members]
            outright = max(tail.exceeded_by(pool, SPATIAL_SHARE * self._pfa, most_echoes), least)
            # The tail under a mode is a rough guess.
            guessed = suspects and tail.echo_mode(pool, most_echoes) > 0
            factors.spatial[members] = np.maximum(outright, 1.5 * own * guessed)
            held = np.maximum(tail.exceeded_by(pool, tuning.HELD_RATE, most_echoes), own)
            factors.held[members] = np.minimum(held, factors.spatial[members])
        factors.spatial_gate[:] = _gates(above, self._pfa)

    def may_surge(self, waiting: np.ndarray, matured: np.ndarray) -> bool:
        """False where `meet_surge` is sure to do nothing for these counts, each (regions, BINS)."""
        most = _most_fired(waiting, matured, self.factors.own, tuning.SURGE * self._pfa)
        return most > 1.99 * tuning.COUNTABLE

    def meet_surge(self, newest: np.ndarray) -> bool:
        """Raise the factors at once where the newest counts show a far spikier sea; true if so.

        Only the cell's own test is asked, as a target that stays soon stops firing that one.
        """
        factors, raised = self.factors, False
        fired, limit = tail.count_over(newest, factors.own), tuning.SURGE * self._pfa * newest[:, 0]
        if fired[fired > limit].sum() <= 2 * tuning.COUNTABLE:
            return False
        for members, pool, most_echoes in self._pools(newest):
            if fired[members].sum() > max(limit[members].sum(), 2 * tuning.COUNTABLE):
                wanted = tail.exceeded_by(pool, 1.5 * self._pfa, most_echoes)
                rise = np.maximum(wanted / factors.own[members], 1)
                for row in factors.own, factors.spatial, factors.held:
                    row[members] *= rise
                raised |= bool(rise.max() > 1)
        return raised

    def false_alarms(self, above: np.ndarray, factors: np.ndarray) -> float:
        """How many of the counted samples exceed `factors` (regions,), echoes aside."""
        fired, count = tail.count_over(above, factors), 0.0
        for members, pool, most_echoes in self._pools(above):
            if tail.echo_mode(pool, most_echoes):
                count += tail.clutter_over(pool, float(np.median(factors[members])), most_echoes)
            else:
                count += float(fired[members].sum())
        return count
