"""Maximum likelihood, for any of the filters, and the one search for GARCH coefficients."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from detector.estimation.results import Array, Fit

Bounds = Sequence[tuple[float | None, float | None]]

# GARCH is searched as (log k, alpha + beta, beta / (alpha + beta)), in units of the mean power:
# a box in which every point is a stationary process.
GARCH_BOUNDS: Bounds = [(-100.0, 5.0), (0.0, 1 - 1e-7), (0.0, 1.0)]
# Short and long memory can each hold an optimum, so each alpha + beta gets a climb of its own.
_PERSISTENCES = (0.3, 0.85, 0.99)
GARCH_STARTS = [
    (math.log(1 - persistence), persistence, share)
    for persistence in _PERSISTENCES
    for share in (0.03, 0.2, 0.7)
]

_TOLERANCES = {"ftol": 1e-10, "gtol": 1e-7, "maxiter": 200}
# An exact score can be followed along GARCH's flat ridge much further than a numerical one.
_TIGHT_TOLERANCES = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 300}


def garch_coefficients(searched: Array) -> Array:
    """(k, alpha, beta) at a point of `GARCH_BOUNDS`."""
    log_k, persistence, share = searched
    return np.array([np.exp(log_k), persistence * (1 - share), persistence * share])


def maximise(
    log_likelihood: Callable[[Array], Any],
    starts: ArrayLike,
    bounds: Bounds | None = None,
    *,
    with_score: bool = False,
) -> Fit:
    """Climb from one start, or from each row of several, and return the highest maximum.

    `log_likelihood(parameters)` gives a number or, `with_score`, the number and its gradient.
    Where it is not finite at any start, the fit's parameters are NaN.
    """
    return _highest(log_likelihood, starts, bounds, with_score, _TOLERANCES)


def maximise_garch(
    log_likelihood: Callable[[Array], Any],
    power: Array,
    *,
    others: Sequence[float] = (),
    other_bounds: Bounds = (),
    with_score: bool = False,
    n_climbs: int = len(_PERSISTENCES),
) -> Fit:
    """`maximise` over a point of `GARCH_BOUNDS`, followed by parameters that start at `others`.

    `power` is in units of its mean. Each persistence offers its likeliest start, and the best
    `n_climbs` of those are climbed.
    """

    def height(point: Array) -> float:
        value = log_likelihood(point)[0] if with_score else log_likelihood(point)
        return value if np.isfinite(value) else -np.inf

    # The median gives a second guess at k, which outliers have no part in.
    positive = power[power > 0]
    log_levels = (0.0, math.log(np.median(positive))) if len(positive) else (0.0,)
    guesses = [
        np.array([np.clip(log_k + log_level, *GARCH_BOUNDS[0]), persistence, share, *others])
        for log_level in log_levels
        for log_k, persistence, share in GARCH_STARTS
    ]
    likeliest: dict[float, Array] = {}
    for guess in sorted(guesses, key=height, reverse=True):
        likeliest.setdefault(guess[1], guess)
    starts, bounds = list(likeliest.values())[:n_climbs], [*GARCH_BOUNDS, *other_bounds]
    tolerances = _TIGHT_TOLERANCES if with_score else _TOLERANCES
    return _highest(log_likelihood, starts, bounds, with_score, tolerances)


def _highest(
    log_likelihood: Callable[[Array], Any],
    starts: ArrayLike,
    bounds: Bounds | None,
    with_score: bool,
    tolerances: dict[str, float],
) -> Fit:
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    best = Fit(np.full(starts.shape[1], np.nan), -np.inf, converged=False)
    for start in starts:
        fit = _climb(log_likelihood, start, bounds, with_score, tolerances)
        if fit is not None and fit.log_likelihood > best.log_likelihood:
            best = fit
    return best


def _climb(
    log_likelihood: Callable[[Array], Any],
    start: Array,
    bounds: Bounds | None,
    with_score: bool,
    tolerances: dict[str, float],
) -> Fit | None:
    first = log_likelihood(start)[0] if with_score else log_likelihood(start)
    if not np.isfinite(first):
        return None
    # Costs near 1 keep the optimiser's first step and its tolerances apt for any length of series.
    scale = max(abs(first), 1.0)
    penalty = 10.0

    def cost(parameters: Array) -> float:
        value = log_likelihood(parameters)
        return -value / scale if np.isfinite(value) else penalty

    def cost_and_slope(parameters: Array) -> tuple[float, Array]:
        value, score = log_likelihood(parameters)
        if np.isfinite(value) and np.isfinite(score).all():
            return -value / scale, -score / scale
        return penalty, np.zeros_like(parameters)

    found = minimize(
        cost_and_slope if with_score else cost,
        start,
        jac=with_score,
        method="L-BFGS-B",
        bounds=bounds,
        options=tolerances,
    )
    return Fit(found.x, float(-found.fun * scale), bool(found.success))
