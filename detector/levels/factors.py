"""Exact threshold factors for independent Rayleigh clutter, from the closed forms of Pfa.

Each factor multiplies an estimate of the mean power; `n` is the number of cells on one side.
"""

import math
from collections.abc import Callable

import numpy as np


def solve(log_pfa: Callable[[float], float], pfa: float) -> float:
    """The factor at which a falling log Pfa meets `pfa`."""
    low, high = 1e-3, 1e30
    for _ in range(48):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if log_pfa(middle) > math.log(pfa) else (low, middle)
    return high


def _log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top + math.log(math.fsum(math.exp(value - top) for value in logs))


def known_level(pfa: float, summed: int = 1) -> float:
    """Pfa = exp(-T); for a sum of L powers, exp(-LT) sum_{k < L} (LT)^k / k!."""
    if summed > 1:
        return solve(
            lambda t: _log_sum(
                [k * math.log(summed * t) - math.lgamma(k + 1) - summed * t for k in range(summed)]
            ),
            pfa,
        )
    return -math.log(pfa)


def cell_averaging(pfa: float, n: int) -> float:
    """Pfa = (1 + T / 2n)^-2n."""
    return 2 * n * (pfa ** (-1 / (2 * n)) - 1)


def _one_side_wins(t: float, n: int, terms: range) -> float:
    """log of 2 sum_j C(n - 1 + j, j) (2 + t)^-(n + j)."""
    logs = [
        math.lgamma(n + j) - math.lgamma(n) - math.lgamma(j + 1) - (n + j) * math.log(2 + t)
        for j in terms
    ]
    return math.log(2) + _log_sum(logs)


def smallest_of(pfa: float, n: int) -> float:
    """Pfa = 2 sum_{j < n} C(n - 1 + j, j) (2 + T / n)^-(n + j)."""
    return solve(lambda factor: _one_side_wins(factor / n, n, range(n)), pfa)


def greatest_of(pfa: float, n: int) -> float:
    """Pfa = the same sum over j >= n, which unlike 2 (1 + T / n)^-n - Pfa_SO does not cancel."""
    return solve(lambda factor: _one_side_wins(factor / n, n, range(n, 3 * n + 100)), pfa)


def ordered_mean(n: int, rank: int) -> float:
    """The expected rank-th smallest of 2n samples of unit mean."""
    return sum(1 / (2 * n - i) for i in range(rank))


def ordered_statistic(pfa: float, n: int, rank: int) -> float:
    """Pfa = prod_{i < rank} (2n - i) / (2n - i + t), where t multiplies the ranked sample."""
    on_sample = solve(lambda t: -sum(math.log1p(t / (2 * n - i)) for i in range(rank)), pfa)
    return on_sample * ordered_mean(n, rank)


def clutter_map(pfa: float, weight: float, summed: int = 1) -> float:
    """Pfa = p_0 + ... + p_{L-1} for a sum of L powers, with t_j = T w (1 - w)^j and

    p_0 = prod_j (1 + t_j)^-L,    p_k = L / k sum_{i = 1..k} p_{k-i} sum_j (t_j / (1 + t_j))^i.
    """
    shares = weight * (1 - weight) ** np.arange(math.ceil(16 / weight))

    def log_pfa(factor: float) -> float:
        scaled = factor * shares
        ratios = scaled / (1 + scaled)
        log_sums, logs, powers = np.empty(summed), np.empty(summed), np.ones_like(ratios)
        logs[0] = -summed * np.log1p(scaled).sum()
        for k in range(1, summed):
            powers *= ratios
            log_sums[k] = math.log(max(powers.sum(), 1e-300))
            logs[k] = math.log(summed / k) + np.logaddexp.reduce(logs[:k] + log_sums[k:0:-1])
        return float(np.logaddexp.reduce(logs))

    return solve(log_pfa, pfa)
