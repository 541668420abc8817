"""The clutter level of one cell, from pulses at irregular times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import MIN_SAMPLES, as_power, as_times
from detector.estimation.likelihood import maximise
from detector.estimation.results import Array
from detector.estimation.rules import gauss_hermite
from ingest.compiled import kernel
from ingest.errors import InputError

FIT_SAMPLES = 16_384
_DB = 10 / np.log(10)
_RULE = gauss_hermite(1, 5)


@dataclass(frozen=True)
class ClutterLevel:
    level: Array  # (n,): mean power at each time, given the pulses up to and including it
    predicted: Array  # (n,): the same, given only the pulses before it
    deviation_db: Array  # (n,): standard deviation of `level`; it widens across a gap
    median_level: float  # the level wanders about this power...
    spread_db: float  # ...with this standard deviation...
    correlation_time: float  # ...and forgets by 1/e in this time, in the unit of `times`
    converged: bool


def clutter_level(power: ArrayLike, times: ArrayLike, *, min_interval: float = 0.0) -> ClutterLevel:
    """Track the clutter level through a staggered PRF and across gaps.

    Pass one cell's linear power or centred I/Q, and each pulse's time, increasing, in any unit.
    Where the power is NaN or 0 (blanked), the level is predicted for that time. Speckle is taken
    as independent, so either decimate first or set `min_interval` to its decorrelation time (some
    10 ms on sea at X band): a pulse sooner than that after the last one used is not learned from.

    The model is continuous-discrete. Power is exponential about exp(y), and
    dy = -(y - centre) dt / correlation_time + noise. Its moment equations are solved exactly
    between pulses; at a pulse, Bayes' formula is integrated by Gauss-Hermite. The three
    parameters maximise the likelihood of the first 16,384 pulses used.
    """
    power = as_power(power)
    times = as_times(times, len(power))
    used = _spaced(times, power > 0, float(min_interval))
    if used.sum() < MIN_SAMPLES:
        raise InputError(f"fewer than {MIN_SAMPLES} pulses have power and are min_interval apart")
    unit, interval = power[used].mean(), np.median(np.diff(times[used]))
    power = np.where(used, power / unit, np.nan)
    steps = np.diff(times, prepend=times[0]) / interval

    def run(power: Array, steps: Array, searched: Array) -> tuple[float, Array]:
        course = np.empty((len(power), 3))
        centre, spread, memory = searched[0], np.exp(searched[1]), np.exp(searched[2])
        nodes, weights = _RULE.points[:, 0], _RULE.weights
        return _filter(power, steps / memory, centre, spread**2, nodes, weights, course), course

    head = np.flatnonzero(used)[:FIT_SAMPLES]
    head_power, head_steps = power[head], np.diff(times[head], prepend=times[head[0]]) / interval
    fit = maximise(
        lambda searched: run(head_power, head_steps, searched)[0],
        [-0.5, 0.0, 3.0],
        [(-15.0, 3.0), (-5.0, 1.5), (0.0, 14.0)],
    )
    predicted, level, variance = run(power, steps, fit.parameters)[1].T
    median, spread, memory = np.exp(fit.parameters)
    return ClutterLevel(
        level=unit * np.exp(level),
        predicted=unit * np.exp(predicted),
        deviation_db=_DB * np.sqrt(variance),
        median_level=float(unit * median),
        spread_db=float(_DB * spread),
        correlation_time=float(interval * memory),
        converged=fit.converged,
    )


@kernel
def _spaced(times: Array, usable: np.ndarray, min_interval: float) -> np.ndarray:
    last = -np.inf
    for i in range(len(times)):
        # The margin keeps a pulse that is exactly one interval on, but for rounding.
        usable[i] &= times[i] - last >= min_interval * (1 - 1e-6)
        if usable[i]:
            last = times[i]
    return usable


@kernel
def _filter(
    power: Array,
    steps: Array,
    centre: float,
    stationary: float,
    nodes: Array,
    weights: Array,
    course: Array,
) -> float:
    """Write log E[exp(y)] before and after each pulse, and Var(y); steps are correlation times."""
    mean, variance = centre, stationary
    total = 0.0
    for i in range(len(power)):
        kept = np.exp(-steps[i])
        mean = centre + kept * (mean - centre)
        variance = stationary + kept * kept * (variance - stationary)
        course[i, 0] = mean + variance / 2
        if not np.isnan(power[i]):
            # A spike lies far outside the prior's points, so they are set about the posterior's
            # mode, mean - variance + w, where w exp(w) = x.
            x = variance * power[i] * np.exp(variance - mean)
            w = np.log1p(x)
            w *= 1 - np.log1p(w) / (2 + w)
            mode, width = mean - variance + w, np.sqrt(variance / (1 + w))
            ratio = power[i] * np.exp(-mode)
            mass = first = second = 0.0
            for j in range(len(nodes)):
                d = width * nodes[j]
                fall = d + ratio * np.expm1(-d) + d * (d + 2 * (mode - mean)) / (2 * variance)
                weight = weights[j] * np.exp(nodes[j] ** 2 / 2 - fall)
                mass, first, second = mass + weight, first + weight * d, second + weight * d * d
            total += np.log(mass / np.sqrt(1 + w)) - mode - ratio
            total -= (mode - mean) ** 2 / (2 * variance)
            mean, variance = mode + first / mass, second / mass - (first / mass) ** 2
        course[i, 1], course[i, 2] = mean + variance / 2, variance
    return total
