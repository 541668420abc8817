"""The slow level of each cell's neighbours, and which cells hold a target.

This works on stretches of some 80 pulses, in the logarithm of each cell's mean power. The sea
sets the yardstick: `spread` is how far a cell's level commonly strays from its neighbours'.
A spike goes further than that, but only a target stays there.
"""

import numpy as np

from detector.thresholds.decide import GROUP, IS_CLUTTER, NEIGHBOURS, POWER_SUM
from detector.thresholds.sorted_window import running_median
from ingest.compiled import inline, kernel, larger, smaller

DB = np.log(10) / 10
HALF_WINDOW = 16  # cells: the median ignores targets that fill fewer of any 33
FEWEST_CELLS = 5
MEMORY = 128  # stretches in a cell's slow level
RAISED = 2.5  # spreads above the neighbours, beyond which a stretch speaks for a target
CONVICTION = 32  # such stretches, net, that make one
STEP = 1.5  # spreads that most of a window must move by, for the clutter to have stepped
WIDE = 128  # cells, over which waves average out and a smaller change of gain shows
LEAST_SPREAD = 1 * DB
SWING_STEP, SWING_BINS = 0.25 * DB, 256
# Steps that keep coming are a habit of the sea, and must be learned. So each stretch earns one
# point of CALM, up to MOST_CALM, and only a step that can pay STEP_COST is set aside.
STEP_COST, MOST_CALM = 256, 768
STEP_SETTLING = 16

# Rows of the state of the cells; levels are logarithms.
SLOW, AGE, AROUND, STAY, TRAIL, HELD, LULL, CELL_ROWS = range(8)
# Rows of the state of the groups.
CALM, DOUBT, GROUP_ROWS = range(3)


@kernel
def _middle(values: np.ndarray) -> float:
    out = np.empty(1, np.float32)
    half = (len(values) - 1) // 2
    running_median(values[: 2 * half + 1], half, out)
    return out[0]


@kernel
def _extend(levels: np.ndarray, half: int, out: np.ndarray) -> None:
    """Continue `levels` before its start: mirrored, and raised if it climbs towards that end."""
    size = min(2 * half + 1, len(levels) // 2)
    near, far = _middle(levels[:size]), _middle(levels[size : 2 * size])
    slope = max(near - far, 0.0) / size
    for i in range(half):
        out[half - 1 - i] = levels[i + 1] + 2 * (i + 1) * slope


@kernel
def _median_around(levels: np.ndarray, out: np.ndarray) -> None:
    n, half = len(levels), min(HALF_WINDOW, (len(levels) - 1) // 2)
    padded, end = np.empty(n + 2 * half, np.float32), np.empty(half, np.float32)
    for i in range(n):
        padded[half + i] = levels[i]
    _extend(levels, half, padded)
    _extend(levels[::-1][: 4 * half + 2].copy(), half, end)
    for i in range(half):
        padded[-1 - i] = end[i]
    running_median(padded, half, out)


@kernel
def _quantile(counts: np.ndarray, share: float) -> float:
    remaining = share * counts.sum()
    for index in range(len(counts)):
        if counts[index] > remaining:
            return (index + remaining / counts[index] - SWING_BINS // 2) * SWING_STEP
        remaining -= counts[index]
    return 0.0


@kernel
def _swing(now: np.ndarray, cells: np.ndarray, live: np.ndarray, swings: np.ndarray) -> float:
    """How far a cell commonly rises over its own slow level, as a normal deviation."""
    swings *= 1 - 1 / (2 * MEMORY)
    for i in range(0, len(live), len(live) // 64 + 1):
        cell = live[i]
        suspect = cells[STAY, cell] >= CONVICTION / 2 or cells[HELD, cell] or cells[LULL, cell]
        if cells[AGE, cell] > 0 and not suspect:
            index = int((now[i] - cells[SLOW, cell]) / SWING_STEP + SWING_BINS // 2)
            swings[min(max(index, 0), SWING_BINS - 1)] += 1
    return max((_quantile(swings, 0.9) - _quantile(swings, 0.5)) / 1.28, LEAST_SPREAD)


@kernel
def _agreed(moved: np.ndarray, limit: float, size: int = 2 * HALF_WINDOW + 1) -> np.ndarray:
    """Marks the cells of every window in which most cells have moved by more than `limit`."""
    size = min(size, len(moved))
    needed = max(int(0.6 * size), min(size - 1, 10))
    agreed, votes, marked = np.zeros(len(moved), np.bool_), 0, 0
    for i in range(len(moved)):
        votes += moved[i] > limit
        if i >= size:
            votes -= moved[i - size] > limit
        if votes > needed:
            agreed[max(i + 1 - size, marked) : i + 1] = True
            marked = i + 1
    return agreed


@kernel
def _find_steps(now: np.ndarray, cells: np.ndarray, live: np.ndarray, swing: float) -> np.ndarray:
    """Start the slow levels anew where the clutter has stepped; gives the cells that rose.

    A rise is believed at once. A fall has to last, or the wave after a lull would be a flood.
    """
    moved = np.empty(len(live), np.float32)
    for i, cell in enumerate(live):
        moved[i] = now[i] - cells[SLOW, cell] if cells[AGE, cell] else 0
    rose, fell = _agreed(moved, STEP * swing), _agreed(-moved, STEP * swing)
    if len(live) >= WIDE:
        rose |= _agreed(moved, max(swing / 2, STEP * LEAST_SPREAD), len(live))
    for i, cell in enumerate(live):
        cells[LULL, cell] = cells[LULL, cell] + 1 if fell[i] else 0
        if rose[i] or cells[LULL, cell] > CONVICTION:
            cells[AGE, cell] = 0
    return live[rose]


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
def _unevenness(cells: np.ndarray, live: np.ndarray) -> float:
    """How far slow levels commonly lie from their neighbours', as a normal deviation."""
    sample = live[:: len(live) // 64 + 1]
    apart = np.empty(len(sample), np.float32)
    for i, cell in enumerate(sample):
        apart[i] = abs(cells[SLOW, cell] - cells[AROUND, cell])
    return 1.48 * _middle(apart)


@inline
def _scored(score: float, evidence: float) -> float:
    return smaller(larger(score + evidence, np.float32(0)), np.float32(2 * CONVICTION))


@kernel
def _convict(
    now: np.ndarray,
    cells: np.ndarray,
    live: np.ndarray,
    swing: float,
    is_clutter: np.ndarray,
    fresh: np.ndarray,
) -> None:
    """Score the evidence for a target that stays in a cell, and for one that moves on.

    STAY is a cell's own score. TRAIL is handed on between raised cells, and only keeps them out
    of the calibration: a spike that inherits it must not be held as a target.
    """
    uneven = _unevenness(cells, live)
    per_spread = np.float32(1 / np.hypot(swing, uneven))
    lasting = np.float32(max(swing, 5 * uneven, 3 * DB))
    reach = min(len(live) // 32 + 1, 4)
    trail = cells[TRAIL].copy()
    for i, cell in enumerate(live):
        evidence = (now[i] - cells[AROUND, cell]) * per_spread - np.float32(RAISED)
        evidence = smaller(larger(evidence, np.float32(-2)), np.float32(1))
        inherited = trail[cell]
        if evidence > 0:
            for other in range(max(cell - reach, 0), min(cell + reach + 1, len(trail))):
                inherited = larger(inherited, trail[other])
        cells[STAY, cell] = _scored(cells[STAY, cell], evidence)
        cells[TRAIL, cell] = _scored(inherited, evidence)
        settled = cells[AGE, cell] > MEMORY // 2
        held = (cells[STAY, cell] >= CONVICTION) | (
            settled & (cells[SLOW, cell] - cells[AROUND, cell] > lasting)
        )
        if held or cells[TRAIL, cell] >= CONVICTION:
            fresh[cell] = inherited < CONVICTION and not cells[HELD, cell]
            if fresh[cell]:  # or a fading target would be news again and again
                cells[TRAIL, cell] = 2 * CONVICTION
            margin = 1 if held else reach
            is_clutter[max(cell - margin, 0) : cell + margin + 1] = 0
        cells[HELD, cell] = held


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
    for profile in range(len(cells)):
        left, right, state = profile * n_cells, (profile + 1) * n_cells, cells[profile]
        sums, neighbours = table[POWER_SUM, left:right], table[NEIGHBOURS, left:right]
        is_clutter = table[IS_CLUTTER, left:right]
        for cell in range(n_cells):
            is_clutter[cell] = sums[cell] > 0
        live: np.ndarray = np.flatnonzero(sums)
        if len(live) < FEWEST_CELLS:
            continue
        now = np.empty(len(live), np.float32)
        for i, cell in enumerate(live):
            now[i] = np.log(sums[cell] / np.float32(n_pulses))
        swing = _swing(now, state, live, swings[profile])

        for cell in _find_steps(now, state, live, swing):
            if lags_steps and age > STEP_SETTLING and _set_aside(groups, (left + cell) // GROUP):
                steps[n_steps] = left + cell
                n_steps += 1
        slow, young = np.empty(len(live), np.float32), False
        for i, cell in enumerate(live):
            seen = state[AGE, cell] = smaller(state[AGE, cell] + np.float32(1), np.float32(MEMORY))
            slow[i] = state[SLOW, cell] = state[SLOW, cell] + (now[i] - state[SLOW, cell]) / seen
            young |= seen <= 4
        if young or age < CONVICTION or age % 8 == 0:
            _median_around(slow, slow)
            for i, cell in enumerate(live):
                state[AROUND, cell], neighbours[cell] = slow[i], np.exp(slow[i])

        fresh = np.zeros(n_cells, np.bool_)
        _convict(now, state, live, swing, is_clutter, fresh)
        for found in np.flatnonzero(fresh):
            cell = int(found)
            for near in (
                left + max(cell - GROUP // 4, 0),
                left + min(cell + GROUP // 4, n_cells - 1),
            ):
                groups[DOUBT, near // GROUP] = max(groups[DOUBT, near // GROUP], 1)
    return steps[:n_steps]
