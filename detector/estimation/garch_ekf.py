"""GARCH(1,1) as a two-state model, its EKF, and coefficients from that filter's likelihood."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import as_power, as_real_series
from detector.estimation.likelihood import garch_coefficients, maximise_garch
from detector.estimation.results import Array, Filtered
from ingest.compiled import kernel
from ingest.errors import InputError


@dataclass(frozen=True)
class TwoStateGarch:
    """The states are the variance v and the shock e; the sample is y = e sqrt(v) + noise.

    v[r] = k + alpha v[r-1] + beta v[r-1] e[r-1]**2,    e[r] ~ N(0, shock_variance)
    """

    k: float
    alpha: float
    beta: float
    shock_variance: float = 1.0
    observation_noise: float = 0.0

    def __post_init__(self) -> None:
        positive = self.k > 0 and self.shock_variance > 0
        if not (positive and min(self.alpha, self.beta, self.observation_noise) >= 0):
            raise InputError("k and shock_variance must be positive, and the rest not negative")


@dataclass(frozen=True)
class GarchFit:
    coefficients: Array  # k, alpha, beta
    variance: Array  # (n,): the clutter variance of each sample, from the samples before it
    log_likelihood: float  # of exponential power: the sum of -log(mean) - power / mean
    converged: bool


def garch_filter(model: TwoStateGarch, observations: ArrayLike) -> Filtered:
    """The EKF of (variance, shock), started from the series' own mean square."""
    y = as_real_series(observations, "observations")
    mean, covariance = np.zeros((len(y), 2)), np.zeros((len(y), 2, 2))
    coefficients = np.array([model.k, model.alpha, model.beta], dtype=float)
    q, r = float(model.shock_variance), float(model.observation_noise)
    value = _filter(y, coefficients, q, r, np.nanmean(y**2) / q, mean, covariance)
    return Filtered(mean, covariance, value)


def fit_garch_ekf(power: ArrayLike, *, noise_power: float = 0.0) -> GarchFit:
    """Fit variance[r] = k + alpha variance[r-1] + beta power[r-1] by the EKF's likelihood.

    Pass one stream of linear power or centred I/Q, decimated so that its speckle is
    uncorrelated; samples that are not finite count as missing. `noise_power` is receiver noise
    on top of the clutter, in the unit of power. At 0 the likelihood is that of QMLE.
    """
    power = as_power(power)
    level = np.nanmean(power)
    if not 0 <= noise_power < level:
        raise InputError(f"noise_power must be from 0 to below the mean power, {level:.4g}")
    y, r = np.sqrt(power / level), noise_power / level
    mean, covariance = np.zeros((len(y), 2)), np.zeros((len(y), 2, 2))

    def log_likelihood(searched: Array) -> float:
        return _filter(y, garch_coefficients(searched), 1.0, r, 1.0, mean, covariance)

    fit = maximise_garch(log_likelihood, power / level)
    # A complex sample is two real ones of the same variance.
    value = 2 * log_likelihood(fit.parameters) + np.isfinite(y).sum() * np.log(2 * np.pi / level)
    coefficients = garch_coefficients(fit.parameters) * [level, 1, 1]
    return GarchFit(coefficients, mean[:, 0] * level, float(value), fit.converged)


@kernel
def _filter(
    y: Array, coefficients: Array, q: float, r: float, v: float, mean: Array, covariance: Array
) -> float:
    """The predicted shock is 0 and uncorrelated with v, so the observation's Jacobian is
    (0, sqrt(v)): a sample corrects the shock alone and the covariance stays diagonal."""
    k, alpha, beta = coefficients[0], coefficients[1], coefficients[2]
    p_variance = 0.0
    total = 0.0
    for i in range(len(y)):
        if np.isnan(y[i]):
            shock, p_shock, squared = 0.0, q, q
        else:
            s = v * q + r
            shock, p_shock = q * np.sqrt(v) * y[i] / s, q * r / s
            squared = shock * shock
            total -= 0.5 * (np.log(2 * np.pi * s) + y[i] * y[i] / s)
        mean[i, 0], mean[i, 1] = v, shock
        covariance[i, 0, 0], covariance[i, 1, 1] = p_variance, p_shock
        growth = alpha + beta * squared
        p_variance = growth**2 * p_variance + (2 * beta * v * shock) ** 2 * p_shock
        v = k + growth * v
    return total
