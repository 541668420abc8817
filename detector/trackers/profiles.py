"""One Kalman tracker along range, fed the kept pulses joined end to end.

    variance[r] = k + alpha * variance[r-1] + beta * power[r-1-guard]

Without the guard cells, oversampled video would predict a target from its own skirt. The stream is
divided by the clutter's slow profile, as one k cannot suit both near and far range.
"""

from typing import Any

import numpy as np

from detector.trackers.bank import Bank
from detector.trackers.interface import TrackerOptions
from detector.trackers.safeguards import (
    ECHO_CLIP,
    WARM_UP,
    Tuning,
    needs_restart,
    start,
    tuning_for,
    unpack,
)
from detector.trackers.storage import (
    ALPHA,
    BETA,
    IN_USE,
    LANES,
    WAIT,
    K,
    load,
    restart,
    settle,
    store,
    warm_up,
)
from ingest.compiled import (
    inline,
    larger,
    lean_kernel,
    named_kernel,
    smaller,
)

DRIFT = 1e-7
LEVEL_DRIFT = 1e-5
EDGE_CELLS = 8
CHUNK = 128
# Cells this far over the variance do not feed it, lest a long target mask its own far end.
ECHO = 32
LONGEST_ECHO = 16  # cells; what goes on for longer is an edge of the clutter


@lean_kernel
def _recurse(
    drivers: np.ndarray, variance: float, k: float, alpha: float, beta: float, out: np.ndarray
) -> float:
    """Most chunks hold no echo and no blank, and the plain recursion is right for them."""
    echo_cells = 0
    for left in range(0, len(out), CHUNK):
        power, levels = drivers[left : left + CHUNK], out[left : left + CHUNK]
        if len(levels) == CHUNK and _plain(power, variance, k, alpha, beta, levels):
            variance, echo_cells = levels[CHUNK - 1], 0
            continue
        for cell in range(len(levels)):
            is_echo = power[cell] > np.float32(ECHO) * variance
            echo_cells = echo_cells + 1 if is_echo else 0
            if power[cell] > 0 and not 0 < echo_cells <= LONGEST_ECHO:
                driver = smaller(power[cell], np.float32(ECHO_CLIP) * variance)
                variance = k + beta * driver + alpha * variance
            levels[cell] = variance
    return variance


@inline
def _plain(
    power: np.ndarray, variance: float, k: float, alpha: float, beta: float, out: np.ndarray
) -> bool:
    """The recursion without safeguards, four cells a stride so that they need not wait for each
    other; true if no safeguard would have acted."""
    clip, squared = np.float32(ECHO_CLIP), alpha * alpha
    cubed, fourth = squared * alpha, squared * squared
    unusual = np.int32((power[0] == 0) | (power[0] > clip * variance))
    for cell in range(0, CHUNK, 4):
        one = k + beta * power[cell]
        two = k + beta * power[cell + 1] + alpha * one
        three = k + beta * power[cell + 2] + alpha * two
        four = k + beta * power[cell + 3] + alpha * three
        out[cell], out[cell + 1] = one + alpha * variance, two + squared * variance
        out[cell + 2] = three + cubed * variance
        out[cell + 3] = variance = four + fourth * variance
    for cell in range(1, CHUNK):
        unusual = np.int32(unusual | (power[cell] == 0) | (power[cell] > clip * out[cell - 1]))
    return not unusual


@inline
def _raised_to(variance: float, cells: np.ndarray) -> float:
    """The mean of `cells` where that is far above `variance`."""
    mean = np.float32(cells.sum() / max(len(cells), 1))
    return larger(mean, variance) if mean > 2 * variance else variance


@lean_kernel
def _predict_profile(
    line: np.ndarray, guard: int, variance: float, tile: np.ndarray, lane: int, out: np.ndarray
) -> float:
    """Run the variance along one pulse, with the coefficients fixed; gives its last value.

    `line` is the pulse, after the last guard + 1 cells of the one before. Far range says little
    of the near range that follows, so the first cells also look at those beyond them.
    """
    k, alpha, beta = tile[K + lane], tile[ALPHA + lane], tile[BETA + lane]
    power = line[guard + 1 :]
    first = 0
    while first < len(out) - 1 and power[first] == 0:
        first += 1
    edge = min(first + guard + EDGE_CELLS, len(out))
    variance = _recurse(line, variance, k, alpha, beta, out[:edge])
    for cell in range(first, edge):
        out[cell] = _raised_to(out[cell], power[cell + guard + 1 : cell + guard + 1 + EDGE_CELLS])
    variance = _raised_to(variance, power[first : max(edge - guard, first)])
    return _recurse(line[edge:], variance, k, alpha, beta, out[edge:])


@lean_kernel
def typical_log(power: np.ndarray, most: int) -> float:
    """The log of the first samples' mean, in a way that a target hardly moves; NaN of none."""
    total = count = 0.0
    for sample in power:
        if sample > 0:
            total, count = total + np.log(sample), count + 1
            if count == most:
                break
    return total / count + np.euler_gamma


@lean_kernel
def range_patience(n_cells: int) -> float:
    """A coast or a ship must not pass for a step in the clutter: wait for about a whole pulse."""
    return max(256.0, 3.0 * n_cells)


@lean_kernel
def _begin(power: np.ndarray, tile: np.ndarray, lane: int) -> None:
    """Start from the first pulse itself, so that one frame can be searched."""
    level = np.float32(np.exp(typical_log(power, len(power))))
    if not np.isnan(level):
        store(tile, lane, start(level, tile[ALPHA + lane], tile[BETA + lane]))
        tile[WAIT + lane], tile[IN_USE + lane] = 0, level


def along_range(name: str, step: Any) -> Any:
    @inline
    def learn(
        line: np.ndarray,
        guard: int,
        tile: np.ndarray,
        lane: int,
        innovations: np.ndarray,
        tuning: Tuning,
    ) -> int:
        power, drivers = line[guard + 1 :], line[1:]
        unrecorded = len(power) - len(innovations)
        state, running, restarts = load(tile, lane), tile[WAIT + lane] == 0, 0
        for cell in range(len(power)):
            if power[cell] == 0:
                continue
            if not running:
                warm_up(tile, lane, power[cell])
                state, running = load(tile, lane), tile[WAIT + lane] == 0
                continue
            if cell >= unrecorded:
                innovations[cell - unrecorded] = power[cell] - state[0][0]
            driver = drivers[cell] if drivers[cell] > 0 else power[cell]
            state, _, _ = step(state, power[cell], driver, tuning)
            if cell % 16 == 0 and needs_restart(state, tuning):
                store(tile, lane, state)
                restart(tile, lane, WARM_UP)
                running = False
                restarts += 1
        if running:
            store(tile, lane, state)
        return restarts

    def run(
        power: np.ndarray,
        first_pulse: int,
        decimation: int,
        lines: np.ndarray,
        shapes: np.ndarray,
        tiles: np.ndarray,
        restarts: np.ndarray,
        innovations: np.ndarray,
        tuning_values: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        """Predict every pulse, and only then learn from it if it is kept."""
        tuning = unpack(tuning_values)
        n_cells = power.shape[1] // len(lines)
        guard = lines.shape[1] - n_cells - 1
        for profile in range(len(lines)):
            line, tile, lane = lines[profile], tiles[profile // LANES], profile % LANES
            shape, inverse = shapes[profile, 0], shapes[profile, 1]
            left, right = profile * n_cells, (profile + 1) * n_cells
            for pulse in range(len(power)):
                cells, out, body = (
                    power[pulse, left:right],
                    levels[pulse, left:right],
                    line[guard + 1 :],
                )
                tail = line[n_cells:]
                for cell in range(guard + 1):
                    line[cell] = tail[cell]
                for cell in range(n_cells):
                    body[cell] = cells[cell] * inverse[cell]
                if tile[IN_USE + lane] == np.inf:
                    _begin(body, tile, lane)
                if tile[IN_USE + lane] == np.inf:
                    out[:] = np.inf
                    continue
                tile[IN_USE + lane] = _predict_profile(
                    line, guard, tile[IN_USE + lane], tile, lane, out
                )
                for cell in range(n_cells):
                    out[cell] *= shape[cell]
                if (first_pulse + pulse) % decimation == 0:
                    restarts[profile] += learn(
                        line, guard, tile, lane, innovations[profile], tuning
                    )
                    settle(tile, lane, lane + 1)

    return named_kernel(name, run)


@lean_kernel
def _reshape(levels: np.ndarray, shapes: np.ndarray) -> None:
    """Each profile's levels over their geometric mean, and the inverse of that."""
    n_cells = shapes.shape[2]
    for profile in range(len(shapes)):
        known, shape, inverse = levels[profile * n_cells :], shapes[profile, 0], shapes[profile, 1]
        total, count = 0.0, 0
        for cell in range(0, n_cells, n_cells // 64 + 1):
            if known[cell] < np.inf:
                total += np.log(known[cell])
                count += 1
        scale = np.float32(np.exp(-total / max(count, 1)))
        for cell in range(n_cells if count else 0):
            shape[cell] = known[cell] * scale if known[cell] < np.inf else np.float32(1)
            inverse[cell] = np.float32(1) / shape[cell]


class ProfileBank(Bank):
    """A tracker for each of the range profiles that lie side by side in a row of power."""

    by_column = False
    repeat = 1

    def __init__(self, run: Any, n_profiles: int, n_cells: int, options: TrackerOptions) -> None:
        tuning = tuning_for(options, DRIFT, LEVEL_DRIFT, range_patience(n_cells))
        super().__init__(n_profiles, n_profiles, tuning)
        self._lines = np.zeros((n_profiles, options.guard_cells + 1 + n_cells), np.float32)
        self._shapes = np.ones((n_profiles, 2, n_cells), np.float32)
        self._decimation = options.decimation
        self._run = run

    def predict(
        self, power: np.ndarray, first_pulse: int, first_cell: int, levels: np.ndarray
    ) -> None:
        self._run(
            power,
            first_pulse,
            self._decimation,
            self._lines,
            self._shapes,
            self._tiles,
            self._restarts,
            self._innovations,
            self._tuning,
            levels,
        )

    def flatten_by(self, levels: np.ndarray) -> None:
        _reshape(levels, self._shapes)

    def skip(self, updates: int) -> None:
        """Pulses are joined end to end whatever lay between them."""

    def stepped(self, cells: np.ndarray) -> None:
        """Along range the variance follows a step within a few cells."""

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"lines": self._lines, "shapes": self._shapes}
