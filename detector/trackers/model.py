"""The state that every Kalman tracker carries, and the measurement update that they share.

    variance[r] = k + alpha * variance[r-1] + beta * power[r-1]
    power[r]    = variance[r] * |z[r]|^2,   z complex normal

States and covariances are tuples of scalars, so that they live in registers and a loop over
cells vectorises. Constants go through `real`, the type of the state, to keep float32 narrow.
"""

from ingest.compiled import inline

State = tuple[float, float, float, float]
"""variance, k, alpha, beta: written v, k, a, b in the names of covariance terms."""

Covariance = tuple[float, float, float, float, float, float, float, float, float, float]
"""The upper triangle, row by row: vv, vk, va, vb, kk, ka, kb, aa, ab, bb."""


@inline
def transition(x: State, power: float) -> float:
    """The next variance, given the power just seen."""
    variance, k, alpha, beta = x
    return k + beta * power + alpha * variance


@inline
def as_stored(p: Covariance) -> Covariance:
    """For the filters that keep the covariance itself, and not its factors."""
    return p


@inline
def correct(x: State, p: Covariance, innovation: float, noise: float) -> tuple[State, Covariance]:
    """x += K innovation and P -= K h'P, with K = P h / (h'P h + noise) and h = (1, 0, 0, 0).

    The observation is linear in the state, so sigma points would give exactly this too.
    """
    vv, vk, va, vb, kk, ka, kb, aa, ab, bb = p
    inverse = type(vv)(1) / (vv + noise)
    gain_v, gain_k, gain_a, gain_b = vv * inverse, vk * inverse, va * inverse, vb * inverse
    kept = noise * inverse
    return (
        x[0] + gain_v * innovation,
        x[1] + gain_k * innovation,
        x[2] + gain_a * innovation,
        x[3] + gain_b * innovation,
    ), (
        vv * kept,
        vk * kept,
        va * kept,
        vb * kept,
        kk - gain_k * vk,
        ka - gain_k * va,
        kb - gain_k * vb,
        aa - gain_a * va,
        ab - gain_a * vb,
        bb - gain_b * vb,
    )
