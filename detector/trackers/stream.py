"""One Kalman tracker over a whole recorded stream, and its smoother."""

from typing import Any

import numpy as np

from detector.trackers.safeguards import (
    LEAST_BETA,
    LEAST_K,
    LEAST_SHARE,
    MOST_PERSISTENCE,
    WARM_UP,
    is_sound,
    start,
    unpack,
)
from ingest.compiled import inline, kernel, named_kernel


@inline
def _mean_ahead(power: np.ndarray, first: int) -> float:
    """The mean of the next usable samples, of which there must be one."""
    total, count = 0.0, 0
    for sample in power[first:]:
        if sample > 0:
            total += sample
            count += 1
            if count == WARM_UP:
                break
    return total / count


def over_stream(name: str, step: Any, expand: Any) -> Any:
    def run(
        power: np.ndarray,
        tuning_values: np.ndarray,
        predicted: np.ndarray,
        filtered: np.ndarray,
        moments: np.ndarray,
    ) -> int:
        """Filter a whole stream; gives the restarts.

        `moments`, if not empty, gets for each sample the filtered covariance, the next prediction,
        its covariance, and 1 where the filter went on from that prediction.
        """
        tuning = unpack(tuning_values)
        state, restarts = start(_mean_ahead(power, 0), tuning.alpha, tuning.beta), 0
        for r in range(len(power)):
            if power[r] > 0 and not is_sound(state, tuning):
                state = start(_mean_ahead(power, r), state[0][2], state[0][3])
                if len(moments):
                    moments[r - 1, -1] = 0
                restarts += 1
            x, p, _ = state
            predicted[r] = x[0]
            if power[r] > 0:
                state, x, p = step(state, power[r], power[r], tuning)
            filtered[r, 0], filtered[r, 1], filtered[r, 2], filtered[r, 3] = x
            if len(moments):
                for term, value in enumerate((*expand(p), *state[0], *expand(state[1]), 1.0)):
                    moments[r, term] = value
        return restarts

    return named_kernel(name, run)


def smooth(
    filtered: np.ndarray,
    covariance: np.ndarray,
    ahead: np.ndarray,
    covariance_ahead: np.ndarray,
    drivers: np.ndarray,
    linked: np.ndarray,
) -> None:
    """The Rauch-Tung-Striebel pass, in place, with C = P(r|r) F' P(r+1|r)^-1:

        x(r|N) = x(r|r) + C (x(r+1|N) - x(r+1|r))
        P(r|N) = P(r|r) + C (P(r+1|N) - P(r+1|r)) C'

    f is quadratic, so symmetric points give the same cross-covariance P F' as the EKF.
    """
    jacobian = np.tile(np.eye(4), (len(filtered), 1, 1))
    jacobian[:, 0] = np.column_stack(
        [filtered[:, 2], np.ones(len(filtered)), filtered[:, 0], drivers]
    )
    jacobian[drivers == 0] = np.eye(4)  # the filter stood still
    gains = np.zeros_like(jacobian)
    gains[linked] = np.linalg.solve(covariance_ahead[linked], (jacobian @ covariance)[linked])
    least = filtered * [LEAST_SHARE, LEAST_K, 0, 0] + [0, 0, 0, LEAST_BETA]
    _backward(filtered, covariance, ahead, covariance_ahead, gains.transpose(0, 2, 1).copy())
    # The pass is linear and knows nothing of the bounds.
    np.maximum(filtered, least, out=filtered)
    filtered[:, 2:] /= np.maximum(filtered[:, 2:].sum(axis=1, keepdims=True) / MOST_PERSISTENCE, 1)


@kernel
def _backward(
    x: np.ndarray, p: np.ndarray, ahead: np.ndarray, p_ahead: np.ndarray, gains: np.ndarray
) -> None:
    for r in range(len(x) - 2, -1, -1):
        gain = gains[r]
        for i in range(4):
            for j in range(4):
                x[r, i] += gain[i, j] * (x[r + 1, j] - ahead[r, j])
                for m in range(4):
                    for n in range(4):
                        p[r, i, j] += gain[i, m] * (p[r + 1, m, n] - p_ahead[r, m, n]) * gain[j, n]
