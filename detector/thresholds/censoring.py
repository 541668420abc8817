"""Censoring: which cells hold a target, and which recent counts the calibration must discard.

    evidence = clip((now - reference) / deviation - RAISED, -2, 1), summed over intervals

`deviation` is how far a cell's level commonly strays from its spatial reference. A sea spike goes
further than that, but only a target stays there.
"""

import numpy as np

from detector.thresholds import spatial
from detector.thresholds.bits import rough_log
from detector.thresholds.decide import GROUP, IS_CLUTTER, NEIGHBOURS, POWER_SUM
from detector.thresholds.spatial import Cells
from detector.thresholds.tuning import (
    FEWEST_CELLS,
    LASTING,
    MEDIAN_EVERY,
    MOST_CREDIT,
    RAISED,
    SAMPLED_CELLS,
    SLOW_MEMORY,
    STANDING_OUT,
    STEP_COST,
    STEP_SETTLING,
)
from ingest.compiled import inline, kernel, larger, smaller

# Rows of the state of the groups of cells. DISCARD counts intervals whose counts are dropped.
CREDIT, DISCARD, GROUP_ROWS = range(3)
NEAR_TARGET, NEW_TARGET = 1, 2


@kernel
def _scatter(levels: np.ndarray, others: np.ndarray) -> float:
    """How widely the two commonly differ from cell to cell, as a normal deviation."""
    stride = len(levels) // SAMPLED_CELLS + 1
    apart = levels[::stride].copy()
    for i in range(len(apart)):
        apart[i] -= others[i * stride]
    centre = spatial.middle(apart)
    for i in range(len(apart)):
        apart[i] = abs(apart[i] - centre)
    return 1.48 * spatial.middle(apart)


@inline
def _scored(score: float, evidence: float) -> float:
    return smaller(larger(score + evidence, np.float32(0)), np.float32(2 * LASTING))


@inline
def _inherit(scores: np.ndarray, evidence: np.ndarray, others: np.ndarray) -> None:
    for cell in range(len(others)):
        scores[cell] = larger(scores[cell], others[cell] * np.float32(evidence[cell] > 0))


@kernel
def _score_targets(now: np.ndarray, cells: Cells, fluctuation: float) -> np.ndarray:
    """Score the evidence for a target that stays in a cell, or moves on; marks where they are.

    The stay score is a cell's own. The track score is handed on between raised cells, and only keeps
    them out of the calibration: a spike that inherits it must not be held as a target.
    """
    uneven, n_cells = _scatter(cells.slow, cells.reference), len(now)
    # The fluctuation is slow to grow; a sea that has just turned spiky must not be all targets.
    fluctuation = max(fluctuation, 0.7 * _scatter(now, cells.slow))
    per_spread = np.float32(1 / np.hypot(fluctuation, uneven))
    around, stay, track_score = cells.reference, cells.stay_score, cells.track_score
    evidence = np.empty_like(now)
    for cell in range(n_cells):
        raised = (now[cell] - around[cell]) * per_spread - np.float32(RAISED)
        evidence[cell] = smaller(larger(raised, np.float32(-2)), np.float32(1))
        stay[cell] = _scored(stay[cell], evidence[cell])

    reach, inherited = min(n_cells // 32 + 1, 4), track_score.copy()
    for shift in range(1, reach + 1):
        _inherit(inherited, evidence, track_score[shift:])
        _inherit(inherited[shift:], evidence[shift:], track_score[: n_cells - shift])

    slow, age, was_held = cells.slow, cells.age, cells.held
    standing_out, held = np.float32(max(fluctuation, 5 * uneven, STANDING_OUT)), np.empty_like(now)
    n_convicted = 0
    for cell in range(n_cells):
        track_score[cell] = _scored(inherited[cell], evidence[cell])
        stands = (slow[cell] - around[cell] > standing_out) & (age[cell] > SLOW_MEMORY // 2)
        held[cell] = stands | (stay[cell] >= LASTING)
        n_convicted += stands | (track_score[cell] >= LASTING)

    marks = np.zeros(n_cells, np.uint8)
    for cell in range(n_cells if n_convicted else 0):
        if held[cell] or track_score[cell] >= LASTING:
            margin = 1 if held[cell] else reach
            for other in range(max(cell - margin, 0), min(cell + margin + 1, n_cells)):
                marks[other] |= NEAR_TARGET
            if inherited[cell] < LASTING and not was_held[cell]:
                marks[cell] |= NEW_TARGET
                track_score[cell] = 2 * LASTING  # or a fading target would be news again and again
    for cell in range(n_cells):
        was_held[cell] = held[cell]
    return marks


@inline
def _set_aside(groups: np.ndarray, group: int) -> bool:
    if groups[DISCARD, group] >= STEP_SETTLING - 1:  # paid for: a step may straddle two intervals
        return True
    if groups[CREDIT, group] < STEP_COST:
        groups[CREDIT, group] = 0
        return False
    groups[CREDIT, group] -= STEP_COST
    groups[DISCARD, group] = STEP_SETTLING
    return True


@kernel
def _columns(source: np.ndarray, target: np.ndarray, live: np.ndarray, gather: bool) -> None:
    for row in range(len(source)):
        for i, cell in enumerate(live):
            target[row, i if gather else cell] = source[row, cell if gather else i]


@kernel
def censor(
    table: np.ndarray,
    n_pulses: int,
    age: int,
    lags_steps: bool,
    cells: np.ndarray,
    rises: np.ndarray,
    groups: np.ndarray,
) -> np.ndarray:
    """Close an interval: renew NEIGHBOURS and IS_CLUTTER in `table`, and HELD in `cells`.

    A group's DISCARD is raised when its recent counts turn out to hold a target or a step.
    Gives the cells of such a step. Steps matter only if the clutter estimate `lags_steps`.
    """
    n_cells = cells.shape[2]
    for group in range(groups.shape[1]):
        groups[CREDIT, group] = min(groups[CREDIT, group] + 1, MOST_CREDIT)
    steps, n_steps = np.empty(table.shape[1], np.int64), 0
    live, levels = np.empty(n_cells, np.int64), np.empty(n_cells, np.float32)
    for profile in range(len(cells)):
        left, state, n_live = profile * n_cells, cells[profile], 0
        sums, is_clutter = table[POWER_SUM, left:], table[IS_CLUTTER, left:]
        for cell in range(n_cells):
            live[cell], is_clutter[cell] = cell, sums[cell] > 0
            levels[cell] = rough_log(sums[cell] * np.float32(1 / n_pulses))
            n_live += sums[cell] > 0
        if n_live < FEWEST_CELLS:
            continue
        if n_live < n_cells:
            for i, found in enumerate(np.flatnonzero(is_clutter[:n_cells])):
                live[i], levels[i] = found, levels[found]
            state = np.empty((len(state), n_live), np.float32)
            _columns(cells[profile], state, live[:n_live], True)

        now, named = levels[:n_live], spatial.named(state)
        fluctuation = spatial.measure_fluctuation(now, named, rises[profile])
        rose = spatial.find_steps(now, named, fluctuation)
        if spatial.renew_levels(now, named, age < LASTING or age % MEDIAN_EVERY == 0):
            for i in range(n_live):
                table[NEIGHBOURS, left + live[i]] = np.exp(named.reference[i])
        marks = _score_targets(now, named, fluctuation)
        if n_live < n_cells:
            _columns(state, cells[profile], live[:n_live], False)

        for i in range(n_live):
            if not marks[i] | rose[i]:
                continue
            cell = live[i]
            is_clutter[cell] = marks[i] == 0
            if marks[i] & NEW_TARGET:
                for near in max(cell - GROUP // 4, 0), min(cell + GROUP // 4, n_cells - 1):
                    group = (left + near) // GROUP
                    groups[DISCARD, group] = max(groups[DISCARD, group], 1)
            stepped = rose[i] and lags_steps and age > STEP_SETTLING
            if stepped and _set_aside(groups, (left + cell) // GROUP):
                steps[n_steps] = left + cell
                n_steps += 1
    return steps[:n_steps]
