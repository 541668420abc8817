"""The time update by symmetric points, which the unscented and cubature filters share."""

from detector.trackers.model import Covariance, State, transition
from ingest import lanes
from ingest.compiled import inline, larger


@inline
def _pivot(remaining: float, whole: float) -> tuple[float, float]:
    """A diagonal term of the root, and its inverse; rounding must not take it to zero."""
    real = type(whole)
    root = lanes.root(larger(remaining, real(1e-7) * whole))
    return root, real(1) / root


@inline
def _root_columns(p: Covariance) -> tuple[State, State, State, State]:
    """The columns of L, lower triangular, with L L' = P."""
    vv, vk, va, vb, kk, ka, kb, aa, ab, bb = p
    zero = lanes.like(vv, 0)
    l11, inverse = _pivot(vv, vv)
    l21, l31, l41 = vk * inverse, va * inverse, vb * inverse
    l22, inverse = _pivot(kk - l21 * l21, kk)
    l32, l42 = (ka - l31 * l21) * inverse, (kb - l41 * l21) * inverse
    l33, inverse = _pivot(aa - l31 * l31 - l32 * l32, aa)
    l43 = (ab - l41 * l31 - l42 * l32) * inverse
    l44, _ = _pivot(bb - l41 * l41 - l42 * l42 - l43 * l43, bb)
    return (
        (l11, l21, l31, l41),
        (zero, l22, l32, l42),
        (zero, zero, l33, l43),
        (zero, zero, zero, l44),
    )


@inline
def _pair(x: State, column: State, reach: float, power: float) -> tuple[float, float]:
    """The next variance at the two points x +- reach * column."""
    v, k, a, b = reach * column[0], reach * column[1], reach * column[2], reach * column[3]
    return (
        transition((x[0] + v, x[1] + k, x[2] + a, x[3] + b), power),
        transition((x[0] - v, x[1] - k, x[2] - a, x[3] - b), power),
    )


@inline
def _scatter(pair: tuple[float, float], mean: float) -> float:
    above, below = pair[0] - mean, pair[1] - mean
    return above * above + below * below


@inline
def propagate(
    x: State, p: Covariance, power: float, q: State, reach_squared: float, centre_weight: float
) -> tuple[State, Covariance]:
    """Mean and covariance of f over x and the eight points x +- reach * (a column of L).

    Each outer point weighs 1 / (2 reach^2). f leaves the coefficients as they are, so their own
    mean and covariance come back unchanged.
    """
    reach = lanes.root(reach_squared)
    weight = type(reach_squared)(0.5) / reach_squared
    c1, c2, c3, c4 = _root_columns(p)
    f1, f2 = _pair(x, c1, reach, power), _pair(x, c2, reach, power)
    f3, f4 = _pair(x, c3, reach, power), _pair(x, c4, reach, power)
    centre = transition(x, power)

    total = (f1[0] + f1[1]) + (f2[0] + f2[1]) + (f3[0] + f3[1]) + (f4[0] + f4[1])
    mean = centre_weight * centre + weight * total
    scatter = _scatter(f1, mean) + _scatter(f2, mean) + _scatter(f3, mean) + _scatter(f4, mean)
    vv = centre_weight * (centre - mean) * (centre - mean) + weight * scatter

    lever = weight * reach
    d1, d2 = lever * (f1[0] - f1[1]), lever * (f2[0] - f2[1])
    d3, d4 = lever * (f3[0] - f3[1]), lever * (f4[0] - f4[1])
    vk = d1 * c1[1] + d2 * c2[1]
    va = d1 * c1[2] + d2 * c2[2] + d3 * c3[2]
    vb = d1 * c1[3] + d2 * c2[3] + d3 * c3[3] + d4 * c4[3]
    _, _, _, _, kk, ka, kb, aa, ab, bb = p
    return (
        (mean, x[1], x[2], x[3]),
        (vv + q[0], vk, va, vb, kk + q[1], ka, kb, aa + q[2], ab, bb + q[3]),
    )
