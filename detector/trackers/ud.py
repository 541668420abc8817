"""The second-order EKF, carrying the factors of P = U D U' in place of P.

D stays positive whatever the rounding. The states are factored from the last to the first, which
makes U lower triangular and D's first term the variance's own uncertainty, as in the other
filters. Of the ten stored terms, the four on the diagonal are D and the other six are U.
"""

from detector.trackers.kalman import KalmanTracker
from detector.trackers.model import Covariance, State, transition
from ingest import lanes
from ingest.compiled import inline

Row = tuple[State, State]
"""A row of the pre-array [F U, I], in its two halves."""


@inline
def correct(x: State, p: Covariance, innovation: float, noise: float) -> tuple[State, Covariance]:
    """Observing the variance shrinks the first term of D, and needs no subtraction."""
    dv, vk, va, vb, dk, ka, kb, da, ab, db = p
    gain = dv / (dv + noise)
    step = gain * innovation
    return (
        (x[0] + step, x[1] + vk * step, x[2] + va * step, x[3] + vb * step),
        (gain * noise, vk, va, vb, dk, ka, kb, da, ab, db),
    )


@inline
def _inner(a: State, b: State, w: State) -> float:
    return (a[0] * w[0]) * b[0] + (a[1] * w[1]) * b[1] + (a[2] * w[2]) * b[2] + (a[3] * w[3]) * b[3]


@inline
def _less(a: State, share: float, b: State) -> State:
    return a[0] - share * b[0], a[1] - share * b[1], a[2] - share * b[2], a[3] - share * b[3]


@inline
def _norm(row: Row, weights: Row) -> float:
    return _inner(row[0], row[0], weights[0]) + _inner(row[1], row[1], weights[1])


@inline
def _orthogonal(row: Row, pivot: Row, inverse: float, weights: Row) -> tuple[float, Row]:
    """The share of the pivot in a row, and what is left of the row without it."""
    share = inverse * (_inner(pivot[0], row[0], weights[0]) + _inner(pivot[1], row[1], weights[1]))
    return share, (_less(row[0], share, pivot[0]), _less(row[1], share, pivot[1]))


@inline
def predict(
    x: State, p: Covariance, power: float, q: State, kappa: float
) -> tuple[State, Covariance]:
    """The EKF's time update, by modified Gram-Schmidt on [F U, I] with the weights D and Q."""
    variance, k, alpha, beta = x
    dv, vk, va, vb, dk, ka, kb, da, ab, db = p
    zero, one = lanes.like(dv, 0), lanes.like(dv, 1)
    with_alpha = dv * va
    second_order = with_alpha * with_alpha + dv * (with_alpha * va + dk * ka * ka + da)
    weights = (dv, dk, da, db), (q[0] + second_order, q[1], q[2], q[3])

    moved = (
        alpha + vk + variance * va + power * vb,
        one + variance * ka + power * kb,
        variance + power * ab,
        power,
    )
    row_v = moved, (one, zero, zero, zero)
    row_k = (vk, one, zero, zero), (zero, one, zero, zero)
    row_a = (va, ka, one, zero), (zero, zero, one, zero)
    row_b = (vb, kb, ab, one), (zero, zero, zero, one)

    dv = _norm(row_v, weights)
    vk, row_k = _orthogonal(row_k, row_v, one / dv, weights)
    va, row_a = _orthogonal(row_a, row_v, one / dv, weights)
    vb, row_b = _orthogonal(row_b, row_v, one / dv, weights)
    dk = _norm(row_k, weights)
    ka, row_a = _orthogonal(row_a, row_k, one / dk, weights)
    kb, row_b = _orthogonal(row_b, row_k, one / dk, weights)
    da = _norm(row_a, weights)
    ab, row_b = _orthogonal(row_b, row_a, one / da, weights)
    return (
        (transition(x, power) + with_alpha, k, alpha, beta),
        (dv, vk, va, vb, dk, ka, kb, da, ab, _norm(row_b, weights)),
    )


@inline
def expand(p: Covariance) -> Covariance:
    """U D U'."""
    dv, vk, va, vb, dk, ka, kb, da, ab, db = p
    k, a, b = dv * vk, dv * va, dv * vb
    k_row = k * vk + dk, k * va + dk * ka, k * vb + dk * kb
    aa, a_with_b = a * va + dk * ka * ka + da, a * vb + dk * ka * kb + da * ab
    return (dv, k, a, b, *k_row, aa, a_with_b, b * vb + dk * kb * kb + da * ab * ab + db)


TRACKER = KalmanTracker("ud", predict, correct, expand)
