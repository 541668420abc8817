"""Rules for the expectation of a function of a Gaussian state."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detector.estimation.results import Array
from ingest.errors import InputError

MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Rule:
    """E[g(y)] = sum of weights[l] * g(mean + root @ points[l]), where root @ root.T = Var(y).

    With an `order`, g is first replaced by its Taylor polynomial about the mean. If `truncated`,
    a variance is only that of g's linear part.
    """

    points: Array  # (n_points, n_states), for a standard normal state
    weights: Array
    order: int | None = None
    truncated: bool = False

    def evaluate(self, function: Callable[[Array], Array], mean: Array, offsets: Array) -> Array:
        """The function, or its Taylor polynomial, at mean + offsets."""
        if self.order is None:
            return function(mean + offsets)
        # Along each offset the polynomial is a weighted sum of nearby values, so that models
        # need not supply derivatives.
        reach = (self.order + 1) // 2
        nodes = np.arange(-reach, reach + 1.0)
        step = np.finfo(float).eps ** (1 / (self.order + 2))
        to_coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
        stencil = step ** -np.arange(self.order + 1.0) @ to_coefficients[: self.order + 1]
        centre = function(mean)
        return centre + sum(
            weight * (function(mean + node * step * offsets) - centre)
            for node, weight in zip(nodes, stencil, strict=True)
            if node
        )


def unscented(n_states: int, kappa: float = 0.0) -> Rule:
    """The mean, and 2 points on each axis at sqrt(n + kappa). kappa = 0 is the cubature rule."""
    spread = n_states + kappa
    if not spread > 0:
        raise InputError(f"kappa must be above {-n_states}, minus the number of states")
    axes = np.sqrt(spread) * np.eye(n_states)
    weights = np.r_[kappa, np.full(2 * n_states, 0.5)] / spread
    return Rule(np.vstack([np.zeros(n_states), axes, -axes]), weights)


def gauss_hermite(n_states: int, n_nodes: int = 3) -> Rule:
    """A grid of n_nodes ** n_states points, exact to degree 2 * n_nodes - 1 in each state."""
    if n_nodes < 2 or n_nodes**n_states > MAX_POINTS:
        raise InputError(f"Gauss-Hermite needs 2 nodes or more and at most {MAX_POINTS} points")
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    grid = np.array(list(itertools.product(range(n_nodes), repeat=n_states)))
    return Rule(nodes[grid], (weights / weights.sum())[grid].prod(axis=1))


def simulated(n_states: int, n_points: int = 1000, seed: int = 0) -> Rule:
    """Random normal points of equal weight.

    They are drawn once and given an exact mean and covariance: otherwise their sampling error
    would compound over the Euler steps.
    """
    if n_points <= n_states:
        raise InputError("simulated moments need more points than states")
    points = np.random.default_rng(seed).standard_normal((n_points, n_states))
    points -= points.mean(axis=0)
    root = np.linalg.cholesky(points.T @ points / n_points)
    return Rule(np.linalg.solve(root, points.T).T, np.full(n_points, 1 / n_points))


def taylor(n_states: int, order: int = 1, *, truncated: bool = False) -> Rule:
    """Exact Gaussian moments of the Taylor polynomial.

    Order 1 is the EKF. Order 2, `truncated`, is the classical second-order filter, which
    corrects the mean but leaves the curvature out of the variance.
    """
    if not 1 <= order <= 6:
        raise InputError("the Taylor order must be from 1 to 6")
    if order == 1 or (order == 2 and truncated):
        exact = unscented(n_states)
    elif order == 2:
        exact = _fifth_degree(n_states)
    else:
        exact = gauss_hermite(n_states, order + 1)
    return Rule(exact.points, exact.weights, order, truncated)


def _fifth_degree(n: int) -> Rule:
    """Exact to degree 5 with 2 n**2 + 1 points, where Gauss-Hermite takes 3**n."""
    axes = np.sqrt(3) * np.eye(n)
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    half = np.vstack([axes, *pairs])
    weights = np.r_[np.full(n, (4 - n) / 18), np.full(len(pairs), 1 / 36)]
    return Rule(
        np.vstack([np.zeros(n), half, -half]), np.r_[1 - 2 * weights.sum(), weights, weights]
    )
