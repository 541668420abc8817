"""Censoring: which cells hold a target, and which recent counts the calibration must discard.

    score += pace * clip((now - reference) / deviation - RAISED, -2, 1)

`deviation` is how far a cell's level commonly strays from its spatial reference. A sea spike goes
further than that, but only a target stays there. The stay score is a cell's own. The track score is
handed on between raised cells, and only keeps them out of the calibration: a spike that inherits
it must not be held as a target.
"""

import numpy as np

from detector.thresholds import tuning
from detector.thresholds.cells import AHEAD, NO_CELLS, Cells, Row
from detector.thresholds.regions import Regions
from detector.thresholds.tuning import LASTING, STEP_COST, STEP_SETTLING
from ingest import lanes
from ingest.compiled import lean_kernel
from ingest.lanes import WIDTH, larger, load, smaller, store, where

NOW, SLOW, AGE, REFERENCE = map(int, (Row.NOW, Row.SLOW, Row.AGE, Row.REFERENCE))
FLUCTUATION, UNEVENNESS, HELD = map(int, (Row.FLUCTUATION, Row.UNEVENNESS, Row.HELD))
STAY_SCORE, TRACK_SCORE, CENSORED = map(int, (Row.STAY_SCORE, Row.TRACK_SCORE, Row.CENSORED))
REFERENCE_POWER = int(Row.REFERENCE_POWER)
MOST_REACH = 4  # cells that a target may move in an interval
READ = NOW, REFERENCE, REFERENCE_POWER, FLUCTUATION, UNEVENNESS, SLOW, STAY_SCORE, HELD


@lean_kernel
def _score(
    table: np.ndarray,
    width: int,
    pace: float,
    reach: int,
    credit: np.ndarray,
    tracks: np.ndarray,
    news: np.ndarray,
) -> tuple[int, bool]:
    """Renew the scores, HELD and CENSORED; `tracks` (16 + cells + 32,) is work space.

    `news` gets the cells of new targets. Gives their number, and whether HELD has changed.
    """
    row, n_new, changed = table.shape[1], 0, False
    for region in range(len(credit)):
        credit[region] = smaller(credit[region] + pace, tuning.MOST_CREDIT)
    for at in range(0, width, WIDTH):
        store(tracks, WIDTH + at, load(table, TRACK_SCORE * row + at))
        if lanes.bits(load(table, CENSORED * row + at) > 0):
            store(table, CENSORED * row + at, lanes.filled(0))
    for at in range(0, width, WIDTH):
        for read in READ:
            lanes.prefetch(table, read * row + at + AHEAD)
        now, reference = load(table, NOW * row + at), load(table, REFERENCE * row + at)
        live = (now > -np.inf) & (load(table, REFERENCE_POWER * row + at) < np.inf)
        usual = larger(load(table, FLUCTUATION * row + at), tuning.LEAST_FLUCTUATION)
        uneven = load(table, UNEVENNESS * row + at)
        raised = (now - reference) / lanes.root(usual * usual + 4 * uneven * uneven) - tuning.RAISED
        evidence = where(live, pace * smaller(larger(raised, -2), 1), 0)

        excess, margin = load(table, SLOW * row + at) - reference, larger(usual, 5 * uneven)
        inherited = nearby = load(tracks, WIDTH + at)
        scores = inherited + load(table, STAY_SCORE * row + at) + load(table, HELD * row + at)
        if lanes.every((evidence <= 0) & (scores == 0) & (excess <= tuning.STANDING_OUT)):
            continue  # nothing to see here, now or before

        for shift in range(-reach, reach + 1):
            nearby = larger(nearby, load(tracks, WIDTH + at + shift))
        inherited = where(evidence > 0, nearby, inherited)
        stay = smaller(larger(load(table, STAY_SCORE * row + at) + evidence, 0), 2 * LASTING)
        track = smaller(larger(inherited + evidence, 0), 2 * LASTING)

        settled = load(table, AGE * row + at) * pace > tuning.SLOW_MEMORY / 2
        held = (stay >= LASTING) | (live & settled & (excess > larger(margin, tuning.STANDING_OUT)))
        suspect = live & ~settled & (excess > larger(margin, tuning.STANDING_OUT_EARLY))
        was_held, target = load(table, HELD * row + at) > 0, held | (track >= LASTING)
        new = target & (inherited < LASTING) & ~was_held
        store(table, STAY_SCORE * row + at, stay)
        # A new target gets the full score, or as it faded it would be news again and again.
        store(table, TRACK_SCORE * row + at, where(new, 2 * LASTING, track))
        store(table, HELD * row + at, where(held, 1, 0))
        changed |= lanes.bits(held) != lanes.bits(was_held)

        marked = lanes.bits(target | suspect)
        while marked:
            lane = lanes.lowest_bit(marked)
            marked &= marked - 1
            near = 1 if lanes.bits(held | suspect) >> lane & 1 else reach
            for cell in range(larger(at + lane - near, 0), smaller(at + lane + near + 1, width)):
                table[CENSORED, cell] = 1
            news[n_new] = at + lane
            n_new += lanes.bits(new) >> lane & 1
    return n_new, changed


class Censor:
    def __init__(self, cells: Cells, regions: Regions, n_cells: int) -> None:
        self._cells, self._region_of = cells, regions.of_sample
        self._sizes = np.bincount(regions.of_sample)
        self._reach = min(n_cells // 32 + 1, MOST_REACH)
        self._tracks = np.zeros(cells.width + 3 * WIDTH, np.float32)
        self._news = np.empty(cells.width + 1, np.int64)
        self._credit = np.full(regions.in_layer, 2.0 * STEP_COST)
        self._discarding = np.zeros(regions.in_layer, np.int64)  # intervals still to go
        self._idle = False  # known to be discarding nowhere

    def resume(self) -> None:
        self._idle = False

    @property
    def has_suspects(self) -> bool:
        """Whether some cell is well on its way to being recognised."""
        score = self._cells[Row.TRACK_SCORE]
        return bool(((score > LASTING / 4) & (score < LASTING)).any())

    def crowded_regions(self) -> np.ndarray:
        """Those in which so many cells are raised that no mode of echoes could be told."""
        raised = self._region_of[self._cells[Row.STAY_SCORE] > 0]
        counts = np.bincount(raised, minlength=len(self._sizes))
        return np.flatnonzero(counts > tuning.CROWDED * self._sizes)

    def score(self, pace: float) -> bool:
        """Weigh the last interval; true if a target has been taken up or let go."""
        cells = self._cells
        n_new, changed = _score(
            cells.table, cells.width, pace, self._reach, self._credit, self._tracks, self._news
        )
        if n_new:
            near = self._news[:n_new, None] + np.arange(-2, 3) * (tuning.DISCARD_REACH // 2)
            regions = self._region_of[near.clip(0, cells.width - 1)]
            self._discarding[regions] = np.maximum(self._discarding[regions], 1)
            self._idle = False
        return changed

    def set_aside(self, stepped: np.ndarray) -> np.ndarray:
        """Of the cells that have stepped, those whose step is rare enough not to be learned."""
        regions = np.flatnonzero(np.bincount(self._region_of[stepped]))
        unpaid = regions[
            self._discarding[regions] < STEP_SETTLING - 1
        ]  # one may span two intervals
        self._discarding[unpaid[self._credit[unpaid] >= STEP_COST]] = STEP_SETTLING
        self._idle = False
        self._credit[unpaid] = np.maximum(self._credit[unpaid] - STEP_COST, 0)
        return stepped[self._discarding[self._region_of[stepped]] >= STEP_SETTLING - 1]

    def spoilt_regions(self) -> np.ndarray:
        """The regions whose waiting counts are to be discarded now; once an interval."""
        if self._idle:
            return NO_CELLS
        (regions,) = self._discarding.nonzero()
        self._discarding[regions] -= 1
        self._idle = not len(regions)
        return regions

    def arrays(self) -> dict[str, np.ndarray]:
        return {"step_credit": self._credit, "discarding": self._discarding}
