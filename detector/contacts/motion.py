"""An interacting-multiple-model Kalman filter for many tracks at once: still, steady, turning.

For n tracks, `mean` is (n, 3, 4): east, north and their rates under each model. `spread` is the
covariance, (n, 3, 4, 4), and `belief` is (n, 3), the probability of each model.
"""

from typing import NamedTuple

import numpy as np

from detector.contacts import tuning

STILL = 0
_RATES = np.array(tuning.SWITCH_PER_S)
_LEAVING = _RATES.sum(axis=1)
_PLACE, _SPEED, _BOTH = (
    np.kron(part, np.eye(2)) for part in ([[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]])
)
_MOVES = np.array([0.0, 1.0, 1.0])[:, None, None]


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
    """From one plot each: `place` is (n, 2), and `noise` its covariance, (n, 2, 2)."""
    n = len(place)
    mean, spread = np.zeros((n, 3, 4)), np.zeros((n, 3, 4, 4))
    mean[:, :, :2], spread[:, :, :2, :2] = place[:, None], noise[:, None]
    spread += (np.array(tuning.START_SPEED)[:, None, None] * max_speed_mps) ** 2 * _SPEED
    return Motion(mean, spread, np.tile(tuning.MODEL_PRIOR, (n, 1)))


def predicted(motion: Motion, seconds: np.ndarray) -> Motion:
    """Mix the models by the chance of a switch, and move each on by (n,) `seconds`."""
    left = -np.expm1(-_LEAVING * seconds[:, None])[:, :, None]
    joint = motion.belief[:, :, None] * (left * _RATES / _LEAVING[:, None] + (1 - left) * np.eye(3))
    belief = joint.sum(axis=1)
    came_from = joint / belief[:, None]
    mean = came_from.mT @ motion.mean
    apart = motion.mean[:, :, None] - mean[:, None]
    spread = motion.spread + (1 - _MOVES) * tuning.GETTING_UNDER_WAY_MPS**2 * _SPEED
    spread = np.einsum("nfm,nfij->nmij", came_from, spread)
    spread += np.einsum("nfmi,nfmj->nmij", came_from[..., None] * apart, apart)

    t = seconds[:, None, None, None]
    step = _PLACE + _MOVES * (_SPEED + t * np.triu(_BOTH))
    jolts = np.array(tuning.ACCELERATION_M2_S3)[:, None, None]
    noise = jolts * (t**3 / 3 * _PLACE + t**2 / 2 * _BOTH + t * _SPEED)
    noise += tuning.SWING_M2_S * t * _PLACE
    return Motion((step @ mean[..., None])[..., 0], step @ spread @ step.mT + noise, belief)


def fit(motion: Motion, place: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under each model, (n, 3): the squared deviations of a plot, and its density a square metre.

    The density is Student's t, since echoes split and merge more often than a Gaussian allows.
    """
    error = place[:, None] - motion.mean[..., :2]
    inverse, determinant = _inverted(motion.spread[..., :2, :2] + noise[:, None])
    squared = np.einsum("nmi,nmij,nmj->nm", error, inverse, error)
    tail = (1 + squared / tuning.FREEDOM) ** (-tuning.FREEDOM / 2 - 1)
    return squared, tail / (2 * np.pi * np.sqrt(determinant))


def updated(motion: Motion, place: np.ndarray, noise: np.ndarray) -> Motion:
    belief = motion.belief * fit(motion, place, noise)[1]
    belief = (belief / belief.sum(axis=1, keepdims=True)).clip(1e-9)
    gain = motion.spread[..., :2] @ _inverted(motion.spread[..., :2, :2] + noise[:, None])[0]
    error = place[:, None] - motion.mean[..., :2]
    spread = motion.spread - gain @ motion.spread[..., :2, :]
    return Motion(motion.mean + (gain @ error[..., None])[..., 0], (spread + spread.mT) / 2, belief)


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and determinants of symmetric 2 x 2 matrices."""
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    adjugate = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    return adjugate / determinant[..., None, None], determinant
