"""What keeps a Kalman tracker alive on real clutter: start, bounds, clipping and restart."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from detector.trackers.interface import TrackerOptions
from detector.trackers.model import Covariance, State
from ingest.compiled import inline
from ingest.lanes import every, is_scalar, larger, like, smaller, where

WARM_UP = 64
"""Samples averaged before a filter starts: one sample, as in the paper, can make it diverge."""

INNOVATION_CLIP = 4.0
CLIPPED_AWAY = math.exp(-1 - INNOVATION_CLIP)  # mean loss on exponential power, given back
ECHO_CLIP = 16.0  # of the variance: clutter that fits the model passes it once in 9 million
MOST_PERSISTENCE = 0.9995
LEAST_BETA = 1e-3  # at zero, alpha could not be observed
LEAST_K = 1e-6  # of the level
LEAST_SHARE = 0.1  # of the variance, that an update leaves
FIRST_GUESS = (0.5, 0.2)  # alpha, beta
PRIOR_DEVIATION = 0.2
# Process noise that forgets the first steps, which were linearised about a poor guess.
FADING = 8.0
WIDEST = 0.25  # deviation of alpha and beta
RESTART_DEVIATION = 0.05
MARGIN = 1.25
PATIENCE = 48.0  # evidence of a prediction that stays far off, at which a filter starts again
LEVEL_GAIN = 1 / 256


class Tuning(NamedTuple):
    """In compiled code, every field has the float type of the state."""

    alpha: float  # where the coefficients start
    beta: float
    kappa: float
    filtered_noise: float  # 1 to square the last filtered variance, 0 the predicted one
    drift: float  # variance of the random walk of alpha and beta, per sample
    level_drift: float  # the same for k, relative
    patience: float  # samples well below the prediction to a restart; fewer above it will do


def tuning_for(
    options: TrackerOptions, drift: float, level_drift: float, patience: float
) -> Tuning:
    _, alpha, beta = options.coefficients or (0, *FIRST_GUESS)
    beta = min(max(beta, LEAST_BETA), MOST_PERSISTENCE)
    alpha = min(alpha, MOST_PERSISTENCE - beta)
    filtered_noise = float(options.observation_variance == "filtered")
    return Tuning(alpha, beta, options.kappa, filtered_noise, drift, level_drift, patience)


@inline
def unpack(values: np.ndarray) -> Tuning:
    """An array crosses into compiled code much faster than a named tuple."""
    return Tuning(values[0], values[1], values[2], values[3], values[4], values[5], values[6])


Watch = tuple[float, float, float, float]
"""The slow mean level, the last filtered variance, and the evidence for a rise and a fall."""

Filter = tuple[State, Covariance, Watch]


@inline
def start(level: float, alpha: float, beta: float, deviation: float = PRIOR_DEVIATION) -> Filter:
    """A filter whose long-run variance is `level`."""
    real = type(level)
    zero, spread = real(0), real(deviation * deviation)
    k = level * larger(real(1) - alpha - beta, real(1 - MOST_PERSISTENCE))
    wide = spread * level * level
    return (
        (level, k, alpha, beta),
        (wide, zero, zero, zero, wide, zero, zero, spread, zero, spread),
        (level, level, zero, zero),
    )


@inline
def _is_valid(x: State, before: float, level: float) -> bool:
    variance, k, alpha, beta = x
    real = type(before)
    positive = (variance >= real(LEAST_SHARE) * before) & (k >= real(LEAST_K) * level)
    return (
        positive
        & (alpha >= real(0))
        & (beta >= real(LEAST_BETA))
        & (alpha + beta <= real(MOST_PERSISTENCE))
    )


@inline
def _project(x: State, p: Covariance, before: float, level: float) -> State:
    """Onto k > 0, alpha >= 0, beta > 0, alpha + beta < 1, with a positive variance.

    Alpha comes back to 0 along its covariance with the rest. Merely clipped, it would leave k
    too large wherever the clutter presses on that bound, as a slowly changing sea does.
    """
    real = type(before)
    under, inverse = smaller(x[2], real(0)), real(1) / p[7]
    variance, k = x[0] - under * (p[2] * inverse), x[1] - under * (p[5] * inverse)
    alpha, beta = x[2] - under, x[3] - under * (p[8] * inverse)
    most = real(MOST_PERSISTENCE)
    lead, half = real(0.5) * (alpha - beta), real(MOST_PERSISTENCE / 2)  # any excess is shared
    return (
        larger(variance, real(LEAST_SHARE) * before),
        larger(k, real(LEAST_K) * level),
        smaller(larger(smaller(alpha, half + lead), real(0)), most - real(LEAST_BETA)),
        smaller(larger(smaller(beta, half - lead), real(LEAST_BETA)), most),
    )


@inline
def _process_noise(x: State, p: Covariance, level: float, tuning: Tuning) -> State:
    """The diagonal of Q. It stops at a bound, as featureless clutter never pins alpha down."""
    real = type(level)
    widest, zero = real(WIDEST**2), real(0)
    fading = real(FADING) * p[7] * p[7]
    step = x[1] + real(0.01) * smaller(level, x[0])
    return (
        real(1e-5) * x[0] * x[0],
        where(p[4] < level * level, tuning.level_drift * step * step, zero),
        where(p[7] < widest, tuning.drift + fading * p[7], zero),
        where(p[9] < widest, tuning.drift + fading * p[9], zero),
    )


@inline
def with_margin(state: Filter) -> float:
    """The prediction, raised by as much as its own uncertainty would add false alarms.

    A relative error of variance s^2 multiplies exp(-T) by exp(T^2 s^2 / 2), and raising the level
    by T s^2 / 2 undoes that. The filter allows for drift, so in steady clutter it overstates s^2.
    """
    variance, uncertainty = state[0][0], state[1][0]
    real = type(variance)
    return variance + smaller(real(MARGIN) * uncertainty / variance, real(3) * variance)


@inline
def is_sound(state: Filter, tuning: Tuning) -> bool:
    """False after a lasting step in the power, or when the arithmetic has broken down."""
    x, p, (_, _, rise, fall) = state
    zero = type(rise)(0)
    steady = (rise < tuning.patience) & (fall < tuning.patience)
    positive = (p[0] > zero) & (p[4] > zero) & (p[7] > zero) & (p[9] > zero)
    return steady & positive & (x[0] + p[0] < type(rise)(math.inf))


def guarded(
    predict: Callable[..., Any], correct: Callable[..., Any], expand: Callable[..., Any]
) -> Any:
    """One whole step of a filter, from its time and measurement updates."""

    @inline
    def step(
        state: Filter, power: float, driver: float, tuning: Tuning
    ) -> tuple[Filter, State, Covariance]:
        """Learn from `power`, then predict from `driver`; also gives the filtered moments.

        The two differ only along range, where the driver lags by the guard cells.
        """
        x, p, (level, last_filtered, rise, fall) = state
        real = type(power)
        zero, predicted = real(0), x[0]

        deviation = where(tuning.filtered_noise > zero, last_filtered, predicted)
        innovation = smaller(power - predicted, real(INNOVATION_CLIP) * predicted)
        prior = expand(p)
        x, p = correct(x, p, innovation + real(CLIPPED_AWAY) * predicted, deviation * deviation)
        # A serial loop need not wait for the bounds; among lanes, one is usually at them.
        if not (is_scalar(power) and every(_is_valid(x, predicted, level))):
            x = _project(x, prior, predicted, level)

        driver = smaller(driver, real(ECHO_CLIP) * predicted)
        ahead, p_ahead = predict(
            x, p, driver, _process_noise(x, prior, level, tuning), tuning.kappa
        )
        variance = larger(ahead[0], real(0.5) * (x[1] + x[2] * x[0]))

        ratio = smaller(power / predicted, real(1 + INNOVATION_CLIP))
        far_above = power > real(4 * ECHO_CLIP) * predicted
        watch = (
            level + real(LEVEL_GAIN) * (predicted - level),
            x[0],
            larger(rise + ratio + where(far_above, like(rise, 3), real(-2)), zero),
            larger(fall + real(1) - real(5) * ratio, zero),
        )
        return ((variance, ahead[1], ahead[2], ahead[3]), p_ahead, watch), x, p

    return step
