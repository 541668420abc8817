"""An interacting-multiple-model Kalman filter for many tracks at once: still, steady, turning.

For n tracks, `mean` is (n, 3, 4): east, north and their rates under each model. `spread` is the
covariance, (n, 3, 4, 4), and `belief` is (n, 3), the probability of each model. A plot is a
`place`, (n, 2), with the covariance `noise`, (n, 2, 2).
"""

import math
from typing import NamedTuple

import numpy as np

from detector.contacts import tuning
from ingest.compiled import inline, lean_kernel

STILL = 0
_SPEED = np.diag([0.0, 0.0, 1.0, 1.0])
_SWITCHES, _JOLTS = np.array(tuning.SWITCH_PER_S), np.array(tuning.ACCELERATION_M2_S3)
_SWING, _UNDER_WAY, _FREEDOM = tuning.SWING_M2_S, tuning.GETTING_UNDER_WAY_MPS, tuning.FREEDOM


class Motion(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    belief: np.ndarray

    def of(self, chosen: np.ndarray) -> "Motion":
        return Motion(self.mean[chosen], self.spread[chosen], self.belief[chosen])

    def combined(self) -> np.ndarray:
        """(n, 4), over all models."""
        return np.einsum("nm,nmi->ni", self.belief, self.mean)


def started(place: np.ndarray, noise: np.ndarray, max_speed_mps: float) -> Motion:
    """From one plot each."""
    mean, spread, belief = _empty(len(place))
    mean[:, :, :2], spread[:, :, :2, :2] = place[:, None], noise[:, None]
    spread += (np.array(tuning.START_SPEED)[:, None, None] * max_speed_mps) ** 2 * _SPEED
    belief[:] = tuning.MODEL_PRIOR
    return Motion(mean, spread, belief)


def predicted(motion: Motion, seconds: np.ndarray) -> Motion:
    """Mix the models by the chance of a switch, and move each on by (n,) `seconds`."""
    ahead, leaving = _empty(len(seconds)), _SWITCHES.sum(axis=1)
    left = -np.expm1(-leaving * seconds[:, None])[:, :, None]
    switch = left * (_SWITCHES / leaving[:, None] - np.eye(3)) + np.eye(3)
    joint = motion.belief[:, :, None] * switch
    joint.sum(axis=1, out=ahead.belief)
    joint /= ahead.belief[:, None]
    _mix(motion.mean.copy(), motion.spread.copy(), joint, ahead.mean, ahead.spread)
    _move(seconds.copy(), _JOLTS, ahead.mean, ahead.spread)
    return ahead


def fit(
    motion: Motion, tracks: np.ndarray, place: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Under each model, (n, 3): the squared deviations of plots from the tracks of these indices,
    and their density a square metre.

    The density is Student's t, since echoes split and merge more often than a Gaussian allows.
    """
    squared, area = np.empty((2, len(place), 3))
    _deviations(motion.mean, motion.spread, tracks.copy(), place.copy(), noise, squared, area)
    return squared, (1 + squared / _FREEDOM) ** (-_FREEDOM / 2 - 1) / area


def updated(motion: Motion, place: np.ndarray, noise: np.ndarray) -> Motion:
    belief = motion.belief * fit(motion, np.arange(len(place)), place, noise)[1]
    belief = np.maximum(belief / belief.sum(axis=1, keepdims=True), 1e-9)
    new = Motion(motion.mean.copy(), motion.spread.copy(), belief)
    _correct(motion.spread, place.copy(), noise, new.mean, new.spread)
    return new


def _empty(n: int) -> Motion:
    return Motion(np.zeros((n, 3, 4)), np.zeros((n, 3, 4, 4)), np.zeros((n, 3)))


@lean_kernel
def _mix(
    mean: np.ndarray, spread: np.ndarray, came_from: np.ndarray, x: np.ndarray, p: np.ndarray
) -> None:
    """x_m = sum_f w_fm mean_f, and P_m = sum_f w_fm (spread_f + (mean_f - x_m)(mean_f - x_m)').

    `came_from` is w, (n, 3, 3). `x` and `p` start as zeros. What was still gets a speed.
    """
    for n in range(len(mean)):
        for m in range(3):
            for f in range(3):
                for i in range(4):
                    x[n, m, i] += came_from[n, f, m] * mean[n, f, i]
            for f in range(3):
                for i in range(4):
                    for j in range(4):
                        apart = (mean[n, f, i] - x[n, m, i]) * (mean[n, f, j] - x[n, m, j])
                        p[n, m, i, j] += came_from[n, f, m] * (spread[n, f, i, j] + apart)
            for i in range(2, 4):
                p[n, m, i, i] += came_from[n, STILL, m] * _UNDER_WAY**2


@lean_kernel
def _move(seconds: np.ndarray, jolts: np.ndarray, x: np.ndarray, p: np.ndarray) -> None:
    """x = F x and P = F P F' + Q in place, with white acceleration of the density `jolts`."""
    for n in range(len(x)):
        t = seconds[n]
        for m in range(3):
            moves = 0.0 if m == STILL else 1.0
            for i in range(2):
                x[n, m, i + 2] *= moves
                x[n, m, i] += t * x[n, m, i + 2]
                for j in range(4):
                    p[n, m, i + 2, j] *= moves
                    p[n, m, i, j] += t * p[n, m, i + 2, j]
            for i in range(2):
                for j in range(4):
                    p[n, m, j, i + 2] *= moves
                    p[n, m, j, i] += t * p[n, m, j, i + 2]
            for i in range(2):
                p[n, m, i, i] += jolts[m] * t * t * t / 3 + _SWING * t
                p[n, m, i, i + 2] += jolts[m] * t * t / 2
                p[n, m, i + 2, i] += jolts[m] * t * t / 2
                p[n, m, i + 2, i + 2] += jolts[m] * t


@inline
def _inverse(p: np.ndarray, noise: np.ndarray) -> tuple[float, float, float, float]:
    """The entries ee, en and nn of the inverse of S = H P H' + R, and the determinant of S."""
    ee, en, nn = p[0, 0] + noise[0, 0], p[0, 1] + noise[0, 1], p[1, 1] + noise[1, 1]
    determinant = ee * nn - en * en
    return nn / determinant, -en / determinant, ee / determinant, determinant


@lean_kernel
def _deviations(
    x: np.ndarray,
    p: np.ndarray,
    tracks: np.ndarray,
    place: np.ndarray,
    noise: np.ndarray,
    squared: np.ndarray,
    area: np.ndarray,
) -> None:
    """squared = v' inv(S) v with v = place - H x, and area = 2 pi sqrt(det S); (n, 3) each."""
    for n in range(len(tracks)):
        for m in range(3):
            ee, en, nn, determinant = _inverse(p[tracks[n], m], noise[n])
            east, north = place[n, 0] - x[tracks[n], m, 0], place[n, 1] - x[tracks[n], m, 1]
            squared[n, m] = ee * east * east + 2 * en * east * north + nn * north * north
            area[n, m] = 2 * math.pi * math.sqrt(determinant)


@lean_kernel
def _correct(
    before: np.ndarray, place: np.ndarray, noise: np.ndarray, x: np.ndarray, p: np.ndarray
) -> None:
    """x += K v and P -= K H P in place, with K = P H' inv(S). `before` is a copy of P."""
    for n in range(len(x)):
        for m in range(3):
            old = before[n, m]
            ee, en, nn, _ = _inverse(old, noise[n])
            east, north = place[n, 0] - x[n, m, 0], place[n, 1] - x[n, m, 1]
            for i in range(4):
                by_east, by_north = old[i, 0] * ee + old[i, 1] * en, old[i, 0] * en + old[i, 1] * nn
                x[n, m, i] += by_east * east + by_north * north
                for j in range(i + 1):
                    p[n, m, i, j] -= by_east * old[0, j] + by_north * old[1, j]
                    p[n, m, j, i] = p[n, m, i, j]
