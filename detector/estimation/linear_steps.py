"""The compiled recursion of the linear filters. Every argument is a jet: see factors.py."""

import numpy as np

from detector.estimation.factors import (
    gram_schmidt,
    product,
    solve_unit_upper,
    transposed,
    ud_factor,
)
from detector.estimation.results import Array
from ingest.compiled import kernel


@kernel
def run_ud(
    t: Array,
    z: Array,
    q: Array,
    h: Array,
    state: Array,
    p: Array,
    drive: Array,
    target: Array,
    means: Array,
    covariances: Array,
) -> Array:
    """Carry the factors of P = U D U', each step one Gram-Schmidt of a pre-array:

    [ U    0  ]      [ U+  K  ]
    [ Z U  Uh ]  ->  [ 0   Ue ]        [ T U+  Uq ]  ->  [ U ]
    """
    n, m = t.shape[1], z.shape[1]
    (uq, dq), (uh, dh), (u, d) = ud_factor(q), ud_factor(h), ud_factor(p)
    total = np.zeros(len(t))
    seen, seen_weights = np.zeros((len(t), n + m, n + m)), np.zeros((len(t), n + m, n + m))
    moved, moved_weights = np.zeros((len(t), n, 2 * n)), np.zeros((len(t), 2 * n, 2 * n))
    _put(seen, n, n, uh)
    _put(seen_weights, n, n, dh)
    _put(moved, 0, n, uq)
    _put(moved_weights, n, n, dq)
    for k in range(len(target)):
        _put(seen, 0, 0, u)
        _put(seen, n, 0, product(z, u))
        _put(seen_weights, 0, 0, d)
        post, weights = gram_schmidt(seen, seen_weights)
        u, d = post[:, :n, :n].copy(), weights[:, :n, :n].copy()
        ue, de, gain = post[:, n:, n:].copy(), weights[:, n:, n:].copy(), post[:, :n, n:].copy()
        state = _correct(state, z, target[k], ue, de, gain, total)
        _put(means[k], 0, 0, state[:1])
        _put(covariances[k], 0, 0, product(product(u[:1], d[:1]), transposed(u[:1])))
        state = _add(product(t, state), 1.0, drive[k])
        _put(moved, 0, 0, product(t, u))
        _put(moved_weights, 0, 0, d)
        u, d = gram_schmidt(moved, moved_weights)
    return total


@kernel
def run_conventional(
    t: Array,
    z: Array,
    q: Array,
    h: Array,
    state: Array,
    p: Array,
    drive: Array,
    target: Array,
    means: Array,
    covariances: Array,
) -> Array:
    """Carry P itself: Re = Z P Z' + H,  P+ = P - P Z' inv(Re) Z P,  P = T P+ T' + Q."""
    total = np.zeros(len(t))
    for k in range(len(target)):
        zp = product(z, p)
        ue, de = ud_factor(_add(product(zp, transposed(z)), 1.0, h))
        inverse = np.zeros(de.shape)
        for i in range(de.shape[1]):
            inverse[0, i, i] = 1 / de[0, i, i]
            for j in range(1, len(de)):
                inverse[j, i, i] = -de[j, i, i] / de[0, i, i] ** 2
        zp = solve_unit_upper(ue, zp)
        gain = product(transposed(zp), inverse)
        state = _correct(state, z, target[k], ue, de, gain, total)
        p = _add(p, -1.0, product(gain, zp))
        _put(means[k], 0, 0, state[:1])
        _put(covariances[k], 0, 0, p[:1])
        state = _add(product(t, state), 1.0, drive[k])
        p = _add(product(product(t, p), transposed(t)), 1.0, q)
        # Rounding leaves P slightly asymmetric, and an unstable T would amplify that.
        p = _add(p, 0.5, _add(transposed(p), -1.0, p))
    return total


@kernel
def _correct(
    state: Array, z: Array, target: Array, ue: Array, de: Array, gain: Array, total: Array
) -> Array:
    """Take in one observation, and add its log-likelihood and score to `total`.

    With e = inv(Ue) (y - Z state), the score is -(dD / D + 2 e de / D - e**2 dD / D**2) / 2.
    """
    e = solve_unit_upper(ue, _add(target, -1.0, product(z, state)))
    for i in range(e.shape[1]):
        ratio = e[0, i, 0] / de[0, i, i]
        total[0] -= 0.5 * (np.log(2 * np.pi * de[0, i, i]) + ratio * e[0, i, 0])
        for p in range(1, len(e)):
            total[p] -= 0.5 * de[p, i, i] * (1 / de[0, i, i] - ratio**2) + ratio * e[p, i, 0]
    return _add(state, 1.0, product(gain, e))


# These two are loops because Numba takes seconds to compile array arithmetic and slice assignment.
@kernel
def _add(a: Array, scale: float, b: Array) -> Array:
    out = a.copy()
    for i in range(a.size):
        out.flat[i] += scale * b.flat[i]
    return out


@kernel
def _put(into: Array, row: int, column: int, block: Array) -> None:
    for p in range(len(block)):
        for i in range(block.shape[1]):
            for j in range(block.shape[2]):
                into[p, row + i, column + j] = block[p, i, j]
