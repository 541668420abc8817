"""A small recurrent NARX network in each cell, trained as it runs by the EKF.

    y[r+1] = y[r] + c0 + sum of c[i] tanh(b[i] . (1, y[r] - level, power[r] / exp(y[r]) - 1))

y is the logarithm of the variance and `level` its slow mean. The network gives y's step, not y
itself, since a bounded output could not span the 40 dB of a spiky sea. The filter's state is y
and the 17 weights, which start as the GARCH recursion.
"""

import numpy as np

from detector.trackers.interface import INNOVATION_WINDOW, TrackerOptions
from detector.trackers.safeguards import (
    CLIPPED_AWAY,
    ECHO_CLIP,
    INNOVATION_CLIP,
    LEVEL_GAIN,
    WARM_UP,
    tuning_for,
)
from detector.trackers.storage import REWARM
from ingest.compiled import inline, kernel, larger, smaller

HIDDEN = 4
PRIOR, DRIFT, OUTPUT_NOISE = 0.02, 1e-7, 1e-5  # variances: of a weight, of its step, of y's step
LONGEST_STEP = 3.0  # of y
# Evidence of a step from one sample far off the prediction. y can move 10 dB a sample, so there
# are few of them, and a network left to cross a step alone learns to overshoot.
FAR_ABOVE, FAR_BELOW = 16.0, 6.0

# A tile has a column for each network. Its rows are the state (y; then c, b0, b1, b2 of each
# neuron; then c0), the upper triangle of the covariance row by row, and these:
N = 2 + 4 * HIDDEN
LEVEL = N + N * (N + 1) // 2
WAIT, AVERAGED, IN_USE, RISE, FALL, RESTARTS = range(LEVEL + 1, LEVEL + 7)
LAST, LAGGED, SQUARED, ROWS = range(LEVEL + 7, LEVEL + 11)  # for the innovations' autocorrelation
# Rows of the work space: the gradient, y's covariance with the state before the correction and
# after the step, and these:
BEFORE, AFTER = N, 2 * N
ACTIVE, INVERSE, RATIO, SLOPE, STEP, WORK_ROWS = range(3 * N, 3 * N + 6)


def first_column(options: TrackerOptions) -> np.ndarray:
    """A waiting network, whose step is near beta (ratio - 1) + (alpha + beta - 1) (y - level)."""
    alpha, beta = tuning_for(options, 0, 0, 0)[:2]
    neurons = [
        (beta, 0, 0, 0.5),  # on speckle
        (beta / 0.3, 0, 0, 0.15),  # on spikes
        (-min(1 - alpha - beta, 0.05) / 0.25, 0, 0.25, 0),  # back towards the level
        (0, -1, 0.25, 0.25),  # left to be learned
    ]
    column = np.zeros(ROWS)
    column[1 : N - 1] = np.ravel(neurons)
    column[N:LEVEL] = PRIOR * np.eye(N)[np.triu_indices(N)]
    column[WAIT], column[IN_USE] = WARM_UP, np.inf
    return column


@inline
def _within(x: float, limit: float) -> float:
    return larger(smaller(x, limit), -limit)


@inline
def _limited(step: float, height: float, ratio: float) -> float:
    """Whatever the weights have learned, y never runs away from both its level and the power."""
    away = (height > 0 and step > 0 and ratio < 0.25) or (height < 0 and step < 0 and ratio > 4)
    return 0.0 if away else _within(step, LONGEST_STEP)


@inline
def _neuron(tile: np.ndarray, c: int, lane: int, y: float, ratio: float) -> tuple[float, float]:
    """tanh and its slope, in a rational form within 0.025 of it, which vectorises."""
    x = tile[c + 1, lane] + tile[c + 2, lane] * (y - tile[LEVEL, lane])
    x = _within(x + tile[c + 3, lane] * (ratio - 1), 3.0)
    inverse = 1 / (9 + 3 * x * x)
    return x * (9 + x * x / 3) * inverse, ((9 - x * x) * inverse) ** 2


@kernel
def _step(tile: np.ndarray, drivers: np.ndarray, work: np.ndarray) -> None:
    """The network's step and the next y's gradient by the state; y stays in an idle lane."""
    lanes = len(drivers)
    for lane in range(lanes):
        work[RATIO, lane] = smaller(drivers[lane] * np.exp(-tile[0, lane]), ECHO_CLIP)
        work[0, lane], work[N - 1, lane], work[SLOPE, lane] = 1.0, work[ACTIVE, lane], 0.0
        work[STEP, lane] = tile[N - 1, lane] * work[ACTIVE, lane]
    for c in range(1, N - 1, 4):
        for lane in range(lanes):
            ratio, active = work[RATIO, lane], work[ACTIVE, lane]
            activity, slope = _neuron(tile, c, lane, tile[0, lane], ratio)
            slope *= tile[c, lane] * active
            work[STEP, lane] += tile[c, lane] * activity * active
            work[c, lane], work[c + 1, lane] = activity * active, slope
            work[c + 2, lane] = slope * (tile[0, lane] - tile[LEVEL, lane])
            work[c + 3, lane] = slope * (ratio - 1)
            on_ratio = slope * tile[c + 3, lane] if ratio < ECHO_CLIP else 0.0
            work[SLOPE, lane] += on_ratio
            work[0, lane] += slope * tile[c + 2, lane] - on_ratio * ratio
    for lane in range(lanes):
        height = tile[0, lane] - tile[LEVEL, lane]
        work[STEP, lane] = _limited(work[STEP, lane], height, work[RATIO, lane])


@kernel
def learn(tile: np.ndarray, power: np.ndarray, drivers: np.ndarray, work: np.ndarray) -> None:
    """Correct each running network by its power, unless that is 0, and step it by its driver."""
    lanes = len(power)
    for lane in range(lanes):
        active = 1.0 if power[lane] > 0 and tile[WAIT, lane] == 0 else 0.0
        # Exponential power has the score ratio - 1 by y, of variance 1.
        whole = power[lane] * np.exp(-tile[0, lane])
        ratio = smaller(whole, 1 + INNOVATION_CLIP)
        work[ACTIVE, lane], work[INVERSE, lane] = active, active / (tile[N, lane] + 1)
        work[STEP, lane] = (ratio - 1 + CLIPPED_AWAY) * work[INVERSE, lane]
        if active:
            evidence = FAR_ABOVE if whole > 4 * ECHO_CLIP else ratio - 2
            tile[RISE, lane] = larger(tile[RISE, lane] + evidence, 0.0)
            evidence = FAR_BELOW if ratio < 1e-3 else 1 - 5 * ratio
            tile[FALL, lane] = larger(tile[FALL, lane] + evidence, 0.0)
            kept = 1 - 1 / INNOVATION_WINDOW
            tile[LAGGED, lane] = kept * tile[LAGGED, lane] + (ratio - 1) * tile[LAST, lane]
            tile[SQUARED, lane] = kept * tile[SQUARED, lane] + (ratio - 1) ** 2
            tile[LAST, lane] = ratio - 1
    for i in range(N):
        for lane in range(lanes):
            work[BEFORE + i, lane], work[AFTER + i, lane] = tile[N + i, lane], 0.0
            tile[i, lane] += tile[N + i, lane] * work[STEP, lane]
    _step(tile, drivers, work)
    at = N
    for i in range(N):
        for j in range(i, N):
            for lane in range(lanes):
                term = tile[at + j - i, lane]
                term -= work[BEFORE + i, lane] * work[BEFORE + j, lane] * work[INVERSE, lane]
                tile[at + j - i, lane] = term
            for lane in range(lanes):
                work[AFTER + i, lane] += tile[at + j - i, lane] * work[j, lane]
            for lane in range(lanes if j > i else 0):
                work[AFTER + j, lane] += tile[at + j - i, lane] * work[i, lane]
        # A weight that the data never pin down stops at its prior.
        for lane in range(lanes):
            tile[at, lane] += DRIFT * work[ACTIVE, lane] if tile[at, lane] < PRIOR else 0.0
        at += N - i
    for lane in range(lanes):
        tile[N, lane] = OUTPUT_NOISE * work[ACTIVE, lane] + work[AFTER, lane] * work[0, lane]
        tile[LEVEL, lane] += LEVEL_GAIN * (tile[0, lane] - tile[LEVEL, lane]) * work[ACTIVE, lane]
        tile[0, lane] += work[STEP, lane]
    for i in range(1, N):
        for lane in range(lanes):
            tile[N + i, lane] = work[AFTER + i, lane]
            tile[N, lane] += work[AFTER + i, lane] * work[i, lane]


@kernel
def supervise(tile: np.ndarray, power: np.ndarray, first: np.ndarray, patience: float) -> None:
    """Warm the waiting networks up on a mean, and start those that have gone astray afresh."""
    for lane in range(len(power)):
        if tile[WAIT, lane] > 0:
            if power[lane] > 0:
                tile[WAIT, lane] -= 1
                tile[AVERAGED, lane] += 1
                tile[LEVEL, lane] += (power[lane] - tile[LEVEL, lane]) / tile[AVERAGED, lane]
                if tile[WAIT, lane] == 0:
                    tile[0, lane] = tile[LEVEL, lane] = np.log(tile[LEVEL, lane])
        elif not (0 < tile[N, lane] < 1e3 and max(tile[RISE, lane], tile[FALL, lane]) < patience):
            restart(tile, lane, first)


@kernel
def restart(tile: np.ndarray, lane: int, first: np.ndarray) -> None:
    restarts = tile[RESTARTS, lane] + 1
    for row in range(ROWS):
        tile[row, lane] = first[row]
    tile[WAIT, lane], tile[RESTARTS, lane] = REWARM, restarts


@kernel
def nearest_garch(tile: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """Each network's nearest alpha and beta: its slopes where the power is as predicted."""
    for lane in range(len(out)):
        work[ACTIVE, lane] = 1.0
    _step(tile, np.exp(tile[0]), work)
    for lane in range(len(out)):
        out[lane, 0], out[lane, 1] = work[0, lane], work[SLOPE, lane]


@inline
def forecast(tile: np.ndarray, y: float, ratio: float) -> float:
    """The next y of a lone network, which learns nothing from it."""
    step = tile[N - 1, 0]
    for c in range(1, N - 1, 4):
        step += tile[c, 0] * _neuron(tile, c, 0, y, smaller(ratio, ECHO_CLIP))[0]
    return y + _limited(step, y - tile[LEVEL, 0], ratio)
