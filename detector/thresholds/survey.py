"""Which cells hold a target, and which recent counts the calibration must not trust.

`spread` is how far a cell's level commonly strays from its neighbours'. A spike of the sea goes
further than that, but only a target stays there.
"""

import numpy as np

from detector.thresholds import neighbours
from detector.thresholds.bits import rough_log
from detector.thresholds.decide import GROUP, IS_CLUTTER, NEIGHBOURS, POWER_SUM
from detector.thresholds.neighbours import AGE, AROUND, DB, HELD, LASTING, SLOW, STAY, TRAIL
from ingest.compiled import inline, kernel, larger, smaller

FEWEST_CELLS = 5
RAISED = 2.5  # spreads above the neighbours, beyond which a stretch speaks for a target
STEP_SETTLING = 16  # stretches
# Steps that keep coming are a habit of the sea, and must be learned. So each stretch earns one
# point of CALM, up to MOST_CALM, and only a step that can pay STEP_COST is set aside.
STEP_COST, MOST_CALM = 256, 768

# Rows of the state of the groups of cells. DOUBT counts stretches whose counts are dropped.
CALM, DOUBT, GROUP_ROWS = range(3)
NEAR_TARGET, NEW_TARGET = 1, 2


@kernel
def _scatter(levels: np.ndarray, others: np.ndarray) -> float:
    """How widely the two commonly differ from cell to cell, as a normal deviation."""
    stride = len(levels) // neighbours.SAMPLED_CELLS + 1
    apart = levels[::stride].copy()
    for i in range(len(apart)):
        apart[i] -= others[i * stride]
    centre = neighbours.middle(apart)
    for i in range(len(apart)):
        apart[i] = abs(apart[i] - centre)
    return 1.48 * neighbours.middle(apart)


@inline
def _scored(score: float, evidence: float) -> float:
    return smaller(larger(score + evidence, np.float32(0)), np.float32(2 * LASTING))


@inline
def _inherit(scores: np.ndarray, evidence: np.ndarray, others: np.ndarray) -> None:
    for cell in range(len(others)):
        scores[cell] = larger(scores[cell], others[cell] * np.float32(evidence[cell] > 0))


@kernel
def _convict(now: np.ndarray, cells: np.ndarray, swing: float) -> np.ndarray:
    """Score the evidence for a target that stays in a cell, or moves on; marks where they are.

    STAY is a cell's own score. TRAIL is handed on between raised cells, and only keeps them out
    of the calibration: a spike that inherits it must not be held as a target.
    """
    uneven, n_cells = _scatter(cells[SLOW], cells[AROUND]), len(now)
    # The swing is slow to grow; a sea that has just turned spiky must not be all targets.
    swing = max(swing, 0.7 * _scatter(now, cells[SLOW]))
    per_spread = np.float32(1 / np.hypot(swing, uneven))
    around, stay, trail = cells[AROUND], cells[STAY], cells[TRAIL]
    evidence = np.empty_like(now)
    for cell in range(n_cells):
        raised = (now[cell] - around[cell]) * per_spread - np.float32(RAISED)
        evidence[cell] = smaller(larger(raised, np.float32(-2)), np.float32(1))
        stay[cell] = _scored(stay[cell], evidence[cell])

    reach, inherited = min(n_cells // 32 + 1, 4), trail.copy()
    for shift in range(1, reach + 1):
        _inherit(inherited, evidence, trail[shift:])
        _inherit(inherited[shift:], evidence[shift:], trail[: n_cells - shift])

    slow, age, was_held = cells[SLOW], cells[AGE], cells[HELD]
    standing_out, held = np.float32(max(swing, 5 * uneven, 3 * DB)), np.empty_like(now)
    n_convicted = 0
    for cell in range(n_cells):
        trail[cell] = _scored(inherited[cell], evidence[cell])
        stands = (slow[cell] - around[cell] > standing_out) & (age[cell] > neighbours.MEMORY // 2)
        held[cell] = stands | (stay[cell] >= LASTING)
        n_convicted += stands | (trail[cell] >= LASTING)

    marks = np.zeros(n_cells, np.uint8)
    for cell in range(n_cells if n_convicted else 0):
        if held[cell] or trail[cell] >= LASTING:
            margin = 1 if held[cell] else reach
            for other in range(max(cell - margin, 0), min(cell + margin + 1, n_cells)):
                marks[other] |= NEAR_TARGET
            if inherited[cell] < LASTING and not was_held[cell]:
                marks[cell] |= NEW_TARGET
                trail[cell] = 2 * LASTING  # or a fading target would be news again and again
    for cell in range(n_cells):
        was_held[cell] = held[cell]
    return marks


@inline
def _set_aside(groups: np.ndarray, group: int) -> bool:
    if groups[DOUBT, group] >= STEP_SETTLING - 1:  # paid for: a step may straddle two stretches
        return True
    if groups[CALM, group] < STEP_COST:
        groups[CALM, group] = 0
        return False
    groups[CALM, group] -= STEP_COST
    groups[DOUBT, group] = STEP_SETTLING
    return True


@kernel
def _columns(source: np.ndarray, target: np.ndarray, live: np.ndarray, gather: bool) -> None:
    for row in range(len(source)):
        for i, cell in enumerate(live):
            target[row, i if gather else cell] = source[row, cell if gather else i]


@kernel
def survey(
    table: np.ndarray,
    n_pulses: int,
    age: int,
    lags_steps: bool,
    cells: np.ndarray,
    swings: np.ndarray,
    groups: np.ndarray,
) -> np.ndarray:
    """Close a stretch: renew NEIGHBOURS and IS_CLUTTER in `table`, and HELD in `cells`.

    A group's DOUBT is raised when its recent counts turn out to hold a target or a step.
    Gives the cells of such a step. Steps matter only if the clutter estimate `lags_steps`.
    """
    n_cells = cells.shape[2]
    for group in range(groups.shape[1]):
        groups[CALM, group] = min(groups[CALM, group] + 1, MOST_CALM)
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

        now = levels[:n_live]
        swing = neighbours.measure_swing(now, state, swings[profile])
        rose = neighbours.find_steps(now, state, swing)
        if neighbours.renew_levels(now, state, age < LASTING or age % 16 == 0):
            for i in range(n_live):
                table[NEIGHBOURS, left + live[i]] = np.exp(state[AROUND, i])
        marks = _convict(now, state, swing)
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
                    groups[DOUBT, group] = max(groups[DOUBT, group], 1)
            stepped = rose[i] and lags_steps and age > STEP_SETTLING
            if stepped and _set_aside(groups, (left + cell) // GROUP):
                steps[n_steps] = left + cell
                n_steps += 1
    return steps[:n_steps]
