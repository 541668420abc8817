"""The second-order extended Kalman filter."""

from detector.trackers.kalman import KalmanTracker
from detector.trackers.model import Covariance, State, correct, transition
from ingest.compiled import inline


@inline
def predict(
    x: State, p: Covariance, power: float, q: State, kappa: float
) -> tuple[State, Covariance]:
    """x = f(x) + e1 tr(H P) / 2,   P = F P F' + Q + e1 e1' tr(H P H P) / 2.

    F is the identity but for its first row, (alpha, 1, variance, power). H, the Hessian of the
    variance's equation, has ones only where variance meets alpha.
    """
    variance, k, alpha, beta = x
    vv, vk, va, vb, kk, ka, kb, aa, ab, bb = p
    row_v = vk + power * vb + variance * va + alpha * vv
    row_k = kk + power * kb + variance * ka + alpha * vk
    row_a = ka + power * ab + variance * aa + alpha * va
    row_b = kb + power * bb + variance * ab + alpha * vb
    second_order = va * va + vv * aa
    next_vv = (second_order + q[0] + power * row_b + variance * row_a) + (row_k + alpha * row_v)
    return (
        (transition(x, power) + va, k, alpha, beta),
        (next_vv, row_k, row_a, row_b, kk + q[1], ka, kb, aa + q[2], ab, bb + q[3]),
    )


TRACKER = KalmanTracker("ekf", predict, correct)
