"""Threshold factors for any counts of reference cells, and for powers summed over channels.

A sample is the mean of L unit exponentials, so it exceeds T z with the probability Q(L, L T z), the
upper incomplete gamma function. Pfa is the mean of that over the level z, which is taken here over
the quantiles of z. Counts need not be whole, so they can stand for correlated cells.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from detector.levels.factors import solve

# Quantiles evenly spaced in log odds, where the trapezoid rule converges exponentially.
_STEP = 0.25
_ODDS = np.arange(-50, 25, _STEP)
_QUANTILES = special.expit(_ODDS)
_WEIGHTS = _QUANTILES * special.expit(-_ODDS) * _STEP


def _factor(pfa: float, summed: int, levels: np.ndarray, weights: np.ndarray) -> float:
    def log_pfa(factor: float) -> float:
        return float(np.log(weights @ special.gammaincc(summed, summed * factor * levels) + 1e-300))

    return solve(log_pfa, pfa)


def mean_of(pfa: float, count: float, summed: int) -> float:
    """For the mean of `count` cells. A sample over that mean has an F distribution."""
    share = special.betaincinv(count * summed, summed, pfa)
    return float(count * (1 - share) / share)


@lru_cache(1 << 14)
def one_of_two(pfa: float, counts: tuple[float, float], summed: int, greater: bool) -> float:
    """For the greater, or else the smaller, of the means of two sets of cells."""
    shapes = summed * np.array(counts)[:, None]
    levels = special.gammaincinv(shapes, _QUANTILES) / shapes
    other_loses = special.gammainc if greater else special.gammaincc
    weights = _WEIGHTS * other_loses(shapes[::-1], shapes[::-1] * levels)
    return _factor(pfa, summed, levels.ravel(), weights.ravel())


@lru_cache(1 << 14)
def ranked(pfa: float, count: float, rank: float, summed: int) -> tuple[float, float]:
    """For the rank-th smallest of `count` cells: its expected value, and the factor on it."""
    shares = np.minimum(special.betaincinv(rank, count + 1 - rank, _QUANTILES), 1 - 1e-16)
    levels = special.gammaincinv(summed, np.nan_to_num(shares)) / summed
    return float(_WEIGHTS @ levels), _factor(pfa, summed, levels, _WEIGHTS)
