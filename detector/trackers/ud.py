"""The second-order EKF, carrying P = U D U' in place of P.

D stays positive whatever the rounding. Of the ten stored terms, the four on the diagonal are D,
and the six above it are U, whose own diagonal is 1.
"""

import numpy as np

from detector.trackers.kalman import KalmanTracker
from detector.trackers.model import Covariance, State, transition
from ingest.compiled import inline


@inline
def correct(x: State, p: Covariance, innovation: float, noise: float) -> tuple[State, Covariance]:
    """Bierman's update, for h = (1, 0, 0, 0): the innovation's variance grows column by column."""
    dv, vk, va, vb, dk, ka, kb, da, ab, db = p
    one = type(dv)(1)
    gain_k, gain_a, gain_b = dk * vk, da * va, db * vb
    s1 = noise + dv
    s2 = s1 + gain_k * vk
    s3 = s2 + gain_a * va
    s4 = s3 + gain_b * vb
    over1, over2, over3, over4 = one / s1, one / s2, one / s3, one / s4
    next_ka = ka - gain_k * va * over2
    gain_k += gain_a * ka
    step = innovation * over4
    return (
        x[0] + (dv + dk * vk * vk + gain_a * va + gain_b * vb) * step,
        x[1] + (gain_k + gain_b * kb) * step,
        x[2] + (gain_a + gain_b * ab) * step,
        x[3] + gain_b * step,
    ), (
        dv * noise * over1,
        vk * noise * over1,
        va * noise * over2,
        vb * noise * over3,
        dk * s1 * over2,
        next_ka,
        kb - gain_k * vb * over3,
        da * s2 * over3,
        ab - gain_a * vb * over3,
        db * s3 * over4,
    )


@inline
def _merge(d: float, weight: float, entry: float) -> tuple[float, float, float]:
    """One Gram-Schmidt step: a noise column, which ends in `entry`, joins a column of U.

    Gives the new d, the share of the rest of the noise column that U takes, and the weight left.
    """
    merged = d + weight * entry * entry
    ratio = weight / merged
    return merged, ratio * entry, ratio * d


@inline
def predict(
    x: State, p: Covariance, power: float, q: State, kappa: float
) -> tuple[State, Covariance]:
    """The EKF's time update, as Gram-Schmidt on [F U, I] with the weights D and Q.

    F changes only the first row, so F U is still triangular and only Q has to be merged in.
    """
    variance, k, alpha, beta = x
    dv, vk, va, vb, dk, ka, kb, da, ab, db = p
    one = type(dv)(1)
    with_alpha = da * va + db * vb * ab
    own = dv + dk * vk * vk + da * va * va + db * vb * vb
    second_order = with_alpha * with_alpha + own * (da + db * ab * ab)

    dv = alpha * alpha * dv + second_order + q[0]
    vk, va, vb = (
        alpha * vk + one,
        alpha * va + ka + variance,
        alpha * vb + kb + variance * ab + power,
    )

    # The noise on beta leaves the column (vb, kb, ab) behind, and that on alpha (va, ka).
    db, share, weight = _merge(db, q[3], one)
    left_v, left_k = vb - ab * va, kb - ab * ka
    da, share_a, weight = _merge(da, weight, ab)
    vb, kb, ab = vb - share * vb, kb - share * kb, ab - share * ab
    va, ka = va + share_a * left_v, ka + share_a * left_k
    dv, vk, dk = _merge_into_k(dv, vk, dk, weight, left_v, left_k)

    da, share, weight = _merge(da, q[2], one)
    dv, vk, dk = _merge_into_k(dv, vk, dk, weight, va, ka)
    va, ka = va - share * va, ka - share * ka

    dv, vk, dk = _merge_into_k(dv, vk, dk, q[1], type(dv)(0), one)
    ahead = transition(x, power) + with_alpha
    return (ahead, k, alpha, beta), (dv, vk, va, vb, dk, ka, kb, da, ab, db)


@inline
def _merge_into_k(
    dv: float, vk: float, dk: float, weight: float, on_v: float, on_k: float
) -> tuple[float, float, float]:
    """Add weight * c c' to the top left corner, for c = (on_v, on_k)."""
    dk, share, weight = _merge(dk, weight, on_k)
    left = on_v - on_k * vk
    return dv + weight * left * left, vk + share * left, dk


def covariances(terms: np.ndarray) -> np.ndarray:
    """U D U' for each row of stored terms."""
    u = np.zeros((len(terms), 4, 4))
    u[:, *np.triu_indices(4)] = terms
    d = u[:, range(4), range(4)]
    u[:, range(4), range(4)] = 1
    return (u * d[:, None]) @ u.mT


TRACKER = KalmanTracker("ud", predict, correct, covariances)
