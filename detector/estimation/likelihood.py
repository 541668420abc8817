"""Maximum likelihood, for any of the filters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from detector.estimation.results import Array, Fit

Bounds = Sequence[tuple[float | None, float | None]]

# GARCH is searched as (log k, alpha + beta, beta / (alpha + beta)), in units of the mean power:
# a box in which every point is a stationary process.
GARCH_BOUNDS: Bounds = [(-16.0, 3.0), (0.0, 0.9999), (0.0, 1.0)]
GARCH_STARTS = [(-3.0, 0.95, 0.1), (-0.7, 0.5, 0.5)]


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
    starts = np.atleast_2d(np.asarray(starts, dtype=float))
    best = Fit(np.full(starts.shape[1], np.nan), -np.inf, converged=False)
    for start in starts:
        fit = _climb(log_likelihood, start, bounds, with_score)
        if fit is not None and fit.log_likelihood > best.log_likelihood:
            best = fit
    return best


def _climb(
    log_likelihood: Callable[[Array], Any], start: Array, bounds: Bounds | None, with_score: bool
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
        options={"ftol": 1e-10, "gtol": 1e-7, "maxiter": 200},
    )
    return Fit(found.x, float(-found.fun * scale), bool(found.success))
