"""The clutter's profile along range, from the pulse itself: coast, rain and gain, but no echo.

    mean[b]   = the mean power of block b, of 8 cells
    centre[b] = the upper median of the 6 means on either side of b
    level[b]  = the mean of those 12 that lie between centre / 4 and 3 centre

So an edge stays sharp, with the block beside it counted to the higher side, and an echo of up to 40
cells has no part in the level under it. While a block's level stays within chance of its running
mean over the last pulses, that mean is used instead, as it is the less noisy.
"""

import math

import numpy as np

from detector.data.piece import POWER
from ingest import lanes
from ingest.bound import Bound
from ingest.compiled import aligned_zeros, inline, lean_kernel, subroutine
from ingest.lanes import WIDTH, Lanes, larger, load, load_some, smaller, store, where

BLOCK = 8  # cells
SIDE = 6  # blocks
LOWEST, HIGHEST = 0.25, 3.0  # of the centre
SHADOWED = 1 / 8  # of its level: a block so weak lies beside an edge, and is not learned from
CHANCE = 1.5  # four deviations of a level in Rayleigh clutter
MEMORY = 32  # pulses
FEWEST_BLOCKS = 4  # with fewer, the whole pulse has one level
STEEP = 2.0  # a rise that chance does not give: between the two medians, or over three blocks

MEANS, PADDED, LEVELS = range(3)  # rows of the work space


@inline
def _in_order(one: Lanes, other: Lanes) -> tuple[Lanes, Lanes]:
    return smaller(one, other), larger(one, other)


@inline
def _sorted_side(values: np.ndarray, at: int) -> tuple[Lanes, ...]:
    """Six neighbours in order, by the shortest sorting network."""
    a, f = _in_order(load(values, at), load(values, at + 5))
    b, d = _in_order(load(values, at + 1), load(values, at + 3))
    c, e = _in_order(load(values, at + 2), load(values, at + 4))
    (b, c), (d, e) = _in_order(b, c), _in_order(d, e)
    (a, d), (c, f) = _in_order(a, d), _in_order(c, f)
    (a, b), (c, d), (e, f) = _in_order(a, b), _in_order(c, d), _in_order(e, f)
    (b, c), (d, e) = _in_order(b, c), _in_order(d, e)
    return a, b, c, d, e, f


@inline
def _if_alike(mean: Lanes, centre: Lanes, total: Lanes, count: Lanes) -> tuple[Lanes, Lanes]:
    alike = (mean >= LOWEST * centre) & (mean <= HIGHEST * centre)
    return where(alike, total + mean, total), where(alike, count + 1, count)


@inline
def _level_around(values: np.ndarray, at: int) -> Lanes:
    """The levels of the 16 blocks whose nearer neighbours start at `at`."""
    near, far = _sorted_side(values, at), _sorted_side(values, at + SIDE + 1)
    lower, upper, next_up = lanes.filled(0), lanes.filled(np.inf), lanes.filled(np.inf)
    for rank in range(SIDE):
        low, high = _in_order(near[rank], far[SIDE - 1 - rank])
        upper, high = _in_order(upper, high)
        lower, next_up = larger(lower, low), smaller(next_up, high)
    # At an edge the upper median may be a block that only partly lies on the higher side.
    own = larger(load(values, at + SIDE), upper)
    centre = where(upper > STEEP * lower, smaller(own, next_up), upper)
    total = count = far_total = far_count = lanes.filled(0)
    for offset in range(SIDE):
        total, count = _if_alike(load(values, at + offset), centre, total, count)
        mean = load(values, at + SIDE + 1 + offset)
        far_total, far_count = _if_alike(mean, centre, far_total, far_count)
    total, count = total + far_total, count + far_count
    return where(count > 0, total / count, centre)


@inline
def _pair_sums(one: Lanes, other: Lanes) -> Lanes:
    return lanes.evens(one, other) + lanes.odds(one, other)


@inline
def _sums_of_four(power: np.ndarray, at: int, count: int, ceiling: float) -> tuple[Lanes, Lanes]:
    """The 16 sums of 64 cells, each cut off at `ceiling` unless 0; and the least in each lane."""
    a, b = load_some(power, at, count), load_some(power, at + WIDTH, count - WIDTH)
    c = load_some(power, at + 2 * WIDTH, count - 2 * WIDTH)
    d = load_some(power, at + 3 * WIDTH, count - 3 * WIDTH)
    if ceiling:
        a, b = smaller(a, ceiling), smaller(b, ceiling)
        c, d = smaller(c, ceiling), smaller(d, ceiling)
    return _pair_sums(_pair_sums(a, b), _pair_sums(c, d)), smaller(smaller(a, b), smaller(c, d))


@inline
def _sums_of_eight(power: np.ndarray, at: int, count: int, ceiling: float) -> tuple[Lanes, Lanes]:
    near, least = _sums_of_four(power, at, count, ceiling)
    far, other = _sums_of_four(power, at + 4 * WIDTH, count - 4 * WIDTH, ceiling)
    return _pair_sums(near, far), smaller(least, other)


@subroutine
def _block_means(power: np.ndarray, origin: int, n_cells: int, work: np.ndarray) -> bool:
    """Fill the row MEANS, over the cells that are not blanked; true if every block has one."""
    tiny, whole = np.float32(2.0**-60), True  # under any power, so that cutting off there counts
    none, length = np.float32(0), WIDTH * BLOCK
    for cell in range(0, n_cells, length):
        at, count = origin + cell, n_cells - cell
        if count >= length:  # told apart, so that the loads need no checks
            sums, least = _sums_of_eight(power, at, length, none)
        else:
            sums, least = _sums_of_eight(power, at, count, none)
        means = sums * (1 / BLOCK)
        if not lanes.every(least > 0):
            live = _sums_of_eight(power, at, count, tiny)[0] / tiny
            means = where(live > 0, means * BLOCK / live, 0)
            whole &= lanes.every((live > 0) | ~lanes.first((count + BLOCK - 1) // BLOCK))
        store(work, cell // BLOCK, means)
    return whole


@inline
def _middle(one: float, two: float, three: float) -> float:
    return larger(smaller(one, two), smaller(larger(one, two), three))


@subroutine
def _extend(padded: np.ndarray, end: int, inward: int, n_blocks: int) -> None:
    """Continue the means beyond one end: mirrored, and raised if they climb steeply towards it."""
    step = np.float32(1)
    if n_blocks > SIDE:
        near = _middle(padded[end + inward], padded[end + 2 * inward], padded[end + 3 * inward])
        far = _middle(padded[end + 4 * inward], padded[end + 5 * inward], padded[end + 6 * inward])
        # An echo at the end itself is no climb, nor is one that stops short of the end.
        if (near > STEEP * far) & (padded[end] > padded[end + 2 * inward]):
            step = lanes.root(smaller(near / far, np.float32(16)))
    rise = np.float32(1)
    for beyond in range(1, SIDE + 1):
        rise *= step
        mirrored = beyond if beyond < n_blocks else 1 + beyond % (n_blocks - 1)
        padded[end - beyond * inward] = padded[end + mirrored * inward] * rise


@lean_kernel
def _follow(
    power: np.ndarray,
    n_cells: int,
    leeway: float,
    memory: np.ndarray,
    work: np.ndarray,
    shapes: np.ndarray,
    inverses: np.ndarray,
) -> None:
    """`shapes` (looks, profiles, blocks) gets the level of each block: infinite if unknown.
    `inverses` gets its inverse, or 0 if the block is shadowed.

    `power` is (looks, profiles * n_cells). `memory` (profiles, 2, blocks) has each block's running
    mean and its age. Blocks are padded to a multiple of 16.
    """
    n_profiles, stride = shapes.shape[1], shapes.shape[2]
    n_blocks, row = (n_cells + BLOCK - 1) // BLOCK, work.shape[1]
    means, padded, levels = work[MEANS], work[PADDED], work[LEVELS]
    for line in range(len(power) * n_profiles):
        n_live, chance = n_blocks, np.float32(leeway)
        if _block_means(power, line * n_cells, n_cells, work):
            for block in range(0, n_blocks, WIDTH):
                store(padded, SIDE + block, load(means, block))
        else:
            n_live = 0
            for block in range(n_blocks):
                # One that is blank only now, as under a streak, stands in as it was.
                if means[block] == 0:
                    means[block] = memory[line % n_profiles, 0, block]
                padded[SIDE + n_live] = means[block]
                n_live += means[block] > 0

        if n_live >= FEWEST_BLOCKS:
            _extend(padded, SIDE, 1, n_live)
            _extend(padded, SIDE + n_live - 1, -1, n_live)
            for block in range(0, n_live, WIDTH):
                store(work, LEVELS * row + block, _level_around(padded, block))
        elif n_live:
            logs, count = np.float32(0), 0
            for cell in range(line * n_cells, (line + 1) * n_cells, WIDTH):
                samples = load_some(power, cell, (line + 1) * n_cells - cell)
                logs += lanes.total(where(samples > 0, lanes.rough_log(samples), 0))
                count += lanes.count_bits(lanes.bits(samples > 0))
            store(levels, 0, lanes.filled(math.exp(logs / count + np.euler_gamma) if count else 0))
            chance = np.float32(math.exp(5 / math.sqrt(count)))
        for block in range(n_blocks - 1 if n_live < n_blocks else -1, -1, -1):
            n_live -= means[block] > 0
            levels[block] = levels[n_live] if means[block] > 0 else 0

        kept = line % n_profiles * 2 * stride
        for block in range(0, n_blocks, WIDTH):
            level = where(lanes.first(n_blocks - block), load(levels, block), 0)
            mean, age = load(memory, kept + block), load(memory, kept + stride + block)
            changed = (level > 0) & ((level > chance * mean) | (chance * level < mean))
            mean = where(changed, level, mean)
            shadowed = load(means, block) < SHADOWED * mean
            store(shapes, line * stride + block, where(mean > 0, mean, np.inf))
            store(inverses, line * stride + block, where(shadowed | (mean == 0), 0, 1 / mean))
            age = where(changed, 1, smaller(age + 1, MEMORY))
            store(memory, kept + block, where(level > 0, mean + (level - mean) / age, mean))
            store(memory, kept + stride + block, age)


class RangeProfile:
    """`steady` trusts the running mean further: a threshold that is not calibrated cannot allow for
    the noise of a single pulse."""

    def __init__(self, n_profiles: int, n_cells: int, steady: bool = False) -> None:
        self._n_cells, self._leeway = n_cells, CHANCE**2 if steady else CHANCE
        n_blocks = -(-n_cells // (BLOCK * WIDTH)) * WIDTH
        self._memory = aligned_zeros((n_profiles, 2, n_blocks))
        self._work = aligned_zeros((LEVELS + 1, n_blocks + 2 * WIDTH))

    def follower(self, n_looks: int) -> tuple[Bound, np.ndarray, np.ndarray]:
        """A step for up to `n_looks`, and the levels and inverses that it fills."""
        n_profiles, _, n_blocks = self._memory.shape
        shapes, inverses = aligned_zeros((2, n_looks + 1, n_profiles, n_blocks))[
            :, :-1
        ]  # lanes reach on
        own = self._n_cells, self._leeway, self._memory, self._work
        return Bound(_follow, POWER, *own, shapes, inverses), shapes, inverses

    def follow(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levels and inverses as (looks, profiles, blocks), from (looks, profiles * cells)."""
        step, shapes, inverses = self.follower(len(power))
        step(power=power)
        return shapes, inverses

    def arrays(self) -> dict[str, np.ndarray]:
        return {"profile": self._memory}
