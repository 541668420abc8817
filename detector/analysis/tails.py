"""Laws of clutter amplitude, fitted to power and compared by their tails.

Each law is given as its exceedance: the chance that power, and so amplitude, is over a threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.stats import gamma

from ingest.compiled import kernel

_SIMULATED_STEPS = 1_000_000
# Quantiles of the local level, spaced to resolve its far tail, and the probability each stands for.
_EDGES = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-12, 18, 600))), [1]])
_QUANTILES, _WEIGHTS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_RAYLEIGH_SHAPE = 1000.0


@dataclass(frozen=True, slots=True)
class Law:
    """A fitted law: its parameters by name, and the exceedance of an array of power thresholds."""

    parameters: dict[str, float]
    exceedance: Callable[[np.ndarray], np.ndarray]

    def threshold(self, probability: float) -> float:
        """The power that is exceeded with this probability, for a law whose level is near 1."""
        grid = np.logspace(-6, 10, 1601)
        surprise = -np.log(np.maximum(self.exceedance(grid), 1e-300))
        return float(np.exp(np.interp(-np.log(probability), surprise, np.log(grid))))


def fit_rayleigh(power: np.ndarray) -> Law:
    """exp(-x / mean)."""
    mean = float(power.mean())
    return Law({"mean": mean}, lambda x: np.exp(-x / mean))


def fit_weibull(power: np.ndarray) -> Law:
    """exp(-(amplitude / scale)^shape), by maximum likelihood; shape 2 is Rayleigh."""
    log_amplitude = np.log(power) / 2
    top = log_amplitude.max()
    below = log_amplitude - top

    def score(shape: float) -> float:
        return np.average(below, weights=np.exp(shape * below)) - below.mean() - 1 / shape

    shape = brentq(score, 1e-3, 20.0, xtol=1e-6) if score(20.0) > 0 else 20.0
    scale = float(np.exp(top) * np.mean(np.exp(shape * below)) ** (1 / shape))
    return Law({"shape": shape, "scale": scale}, lambda x: np.exp(-((x**0.5 / scale) ** shape)))


def fit_k(power: np.ndarray) -> Law:
    """Rayleigh speckle on a gamma-distributed level; a large shape is Rayleigh.

    The shape solves 1 + 1 / shape = mean(x log x) / mean(x) - mean(log x).
    """
    mean = float(power.mean())
    relative = power / mean
    spikiness = float(np.mean((relative - 1) * np.log(relative))) - 1
    shape = 1 / max(spikiness, 1 / _RAYLEIGH_SHAPE)
    levels = gamma.ppf(_QUANTILES, shape, scale=mean / shape)
    return Law({"shape": shape, "mean": mean}, _speckle_on(levels))


def garch_law(coefficients: np.ndarray) -> Law:
    """The long-run law of the GARCH process; with no closed form, its variance is simulated."""
    k, alpha, beta = map(float, coefficients)
    speckle = np.random.default_rng(0).exponential(size=_SIMULATED_STEPS)
    levels = np.quantile(_variance_path(k, alpha + beta * speckle), _QUANTILES)
    return Law({"k": k, "alpha": alpha, "beta": beta}, _speckle_on(levels))


def measured_exceedance(power: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(power), thresholds, side="right") / len(power)


def _speckle_on(levels: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    levels = np.maximum(levels, 1e-200)
    return lambda x: np.exp(-np.divide.outer(x, levels)) @ _WEIGHTS


@kernel
def _variance_path(k: float, growth: np.ndarray) -> np.ndarray:
    path = np.empty_like(growth)
    variance = k
    for r in range(len(growth)):
        variance = path[r] = k + growth[r] * variance
    return path[len(path) // 20 :]
