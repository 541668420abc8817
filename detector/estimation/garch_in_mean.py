"""AR(1)-GARCH(1,1), with a variance term in the mean and coefficients that drift."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import MIN_SAMPLES, as_power, as_real_series, as_series
from detector.estimation.likelihood import (
    GARCH_BOUNDS,
    Bounds,
    garch_coefficients,
    maximise,
    maximise_garch,
)
from detector.estimation.results import Array
from ingest.compiled import kernel
from ingest.errors import InputError

FIT_SAMPLES = 65_536
_LOG_DRIFT_BOUNDS = (-12.0, -1.0)


@dataclass(frozen=True)
class GarchInMean:
    """y[r] = intercept[r] + slope[r] y[r-1] + in_mean h[r] + e[r],    e[r] ~ N(0, h[r])

    h[r] = k + alpha h[r-1] + beta e[r-1]**2. The intercept and the slope are random walks, whose
    steps have the standard deviations `*_drift`. The defaults give plain AR(1)-GARCH(1,1).
    """

    k: float
    alpha: float
    beta: float
    in_mean: float = 0.0
    intercept_drift: float = 0.0
    slope_drift: float = 0.0
    initial_slope: float = 0.0
    intercept_prior: float = 0.0  # variance of the first intercept about 0
    slope_prior: float = 0.0  # variance of the first slope about initial_slope
    initial_variance: float = 1.0

    def __post_init__(self) -> None:
        rest = (self.alpha, self.beta, self.intercept_prior, self.slope_prior)
        if not (self.k > 0 and self.initial_variance > 0 and min(rest) >= 0):
            raise InputError("k and the variances must be positive, alpha and beta not negative")


@dataclass(frozen=True)
class Regression:
    """The filter's course, one value a sample. Complex samples give complex coefficients."""

    model: GarchInMean
    intercept: np.ndarray
    slope: np.ndarray
    slope_deviation: Array
    residual: np.ndarray  # the sample less its prediction; NaN for the first, and at gaps
    variance: Array  # h, from the samples before
    log_likelihood: float
    converged: bool = True


@dataclass(frozen=True)
class CorrelationDrift:
    correlation: Array  # (n,): lag-one correlation; for I/Q, its magnitude
    deviation: Array  # (n,): standard deviation of that estimate
    doppler: Array | None  # (n,): mean Doppler in cycles a pulse (times PRF for Hz); I/Q only
    coefficients: Array  # k, alpha, beta of what the previous pulse does not predict
    drift: float  # standard deviation of the coefficient's step from pulse to pulse
    gain: float  # log-likelihood a pulse gained over a coefficient that stays put
    converged: bool


def garch_in_mean_filter(model: GarchInMean, observations: ArrayLike) -> Regression:
    """Track the intercept and slope through a real or a circular complex series."""
    return _regress(model, as_series(observations, "observations"))


def fit_ar_garch(observations: ArrayLike, start: ArrayLike | None = None) -> Regression:
    """Fit AR(1)-GARCH(1,1) with a fixed slope, `model.initial_slope`, and no intercept.

    `start` is a first guess at (alpha + beta, beta / (alpha + beta), slope).
    """
    y = as_real_series(observations, "observations")
    level = float(np.nanmean(y**2))

    def family(searched: Array) -> GarchInMean:
        k, alpha, beta = garch_coefficients(searched[:3])
        return GarchInMean(
            k * level, alpha, beta, initial_slope=searched[3], initial_variance=level
        )

    if start is None:
        return _fit(family, y, [0.0], [(-1.0, 1.0)])
    persistence, share, slope = np.asarray(start, dtype=float)
    return _fit(
        family, y, [slope], [(-1.0, 1.0)], start=(np.log(1 - persistence), persistence, share)
    )


def fit_garch_in_mean(observations: ArrayLike) -> Regression:
    """Fit k, alpha, beta, the variance's effect on the mean, and both drifts, to a real series."""
    y = as_real_series(observations, "observations")
    level = float(np.nanmean(y**2))
    unit = np.sqrt(level)

    def family(searched: Array) -> GarchInMean:
        k, alpha, beta = garch_coefficients(searched[:3])
        return GarchInMean(
            k * level,
            alpha,
            beta,
            in_mean=searched[3] / unit,
            intercept_drift=np.exp(searched[4]) * unit,
            slope_drift=np.exp(searched[5]),
            intercept_prior=level,
            slope_prior=1.0,
            initial_variance=level,
        )

    return _fit(family, y, [0.0, -5.0, -5.0], [(-2, 2), _LOG_DRIFT_BOUNDS, _LOG_DRIFT_BOUNDS])


def correlation_drift(pulses: ArrayLike, *, max_drift: float = 0.005) -> CorrelationDrift:
    """Show how the pulse-to-pulse correlation of one range cell drifts.

    Pass every pulse of the cell, not decimated: complex I/Q, whose mean is taken off, or real
    linear power, whose amplitude is regressed about a drifting mean. Samples that are not finite
    count as missing. The model is `GarchInMean` without the term in the mean, fitted to the
    first 65,536 pulses and run over all of them.

    `max_drift` caps the coefficient's step. Sea clutter is smoother than AR(1), so without a cap
    the likelihood has the coefficient chase the speckle itself.
    """
    if not 1e-5 <= max_drift <= 1:
        raise InputError("max_drift must be from 1e-5 to 1")
    y = as_series(pulses, "pulses")
    coherent = np.iscomplexobj(y)
    if not coherent:
        y = np.sqrt(as_power(y))
    y = y - np.nanmean(y)
    level = float(np.nanmean(np.abs(y) ** 2))

    def family(searched: Array) -> GarchInMean:
        k, alpha, beta = garch_coefficients(searched[:3])
        return GarchInMean(
            k * level,
            alpha,
            beta,
            intercept_drift=0.0 if coherent else np.exp(searched[4]) * np.sqrt(level),
            slope_drift=np.exp(searched[3]),
            slope_prior=1.0,
            initial_variance=level,
        )

    n_drifts = 1 if coherent else 2
    least, most = _LOG_DRIFT_BOUNDS[0], float(np.log(max_drift))
    drifts, bounds = [most] * n_drifts, [(least, most)] * n_drifts
    # One climb each, as every pulse is in this likelihood and it is slow.
    found = _fit(family, y, drifts, bounds, n_climbs=1)
    drifts[0], bounds[0] = least, (least, least)
    fixed = _fit(family, y, drifts, bounds, n_climbs=1)
    model = found.model
    return CorrelationDrift(
        correlation=np.clip(np.abs(found.slope) if coherent else found.slope, -1, 1),
        deviation=found.slope_deviation / np.sqrt(2 if coherent else 1),
        doppler=np.angle(found.slope) / (2 * np.pi) if coherent else None,
        coefficients=np.array([model.k, model.alpha, model.beta]),
        drift=float(model.slope_drift),
        gain=(found.log_likelihood - fixed.log_likelihood) / float(np.isfinite(y).sum()),
        converged=found.converged,
    )


def _fit(
    family: Callable[[Array], GarchInMean],
    y: np.ndarray,
    others: Sequence[float],
    other_bounds: Bounds,
    *,
    start: Sequence[float] | None = None,
    n_climbs: int = 3,
) -> Regression:
    """`others` start the parameters after GARCH's three, which are guessed without a `start`."""
    pairs = np.flatnonzero(np.isfinite(y[:-1] * y[1:]))
    if len(pairs) < MIN_SAMPLES // 2:
        raise InputError("too few finite samples follow one another to fit an autoregression")
    head = y[pairs[0] :][:FIT_SAMPLES].astype(complex)
    parts = 2.0 if np.iscomplexobj(y) else 1.0
    # The likelihood is searched without the term that the unit of the samples adds to it.
    power = np.abs(head) ** 2
    unit = 0.5 * parts * np.isfinite(head).sum() * np.log(np.nanmean(power))
    nowhere = np.empty((0, 5), dtype=complex)

    def log_likelihood(searched: Array) -> float:
        return _filter(head, parts, _numbers(family(searched)), nowhere) + unit

    if start is None:
        fit = maximise_garch(
            log_likelihood,
            power / np.nanmean(power),
            others=others,
            other_bounds=other_bounds,
            n_climbs=n_climbs,
        )
    else:
        fit = maximise(log_likelihood, [*start, *others], [*GARCH_BOUNDS, *other_bounds])
    return _regress(family(fit.parameters), y, fit.converged)


def _regress(model: GarchInMean, y: np.ndarray, converged: bool = True) -> Regression:
    course = np.empty((len(y), 5), dtype=complex)
    value = _filter(y.astype(complex), 2.0 if np.iscomplexobj(y) else 1.0, _numbers(model), course)
    intercept, slope, residual = (course if np.iscomplexobj(y) else course.real).T[:3]
    slope_variance, variance = course.real.T[3:]
    return Regression(
        model, intercept, slope, np.sqrt(slope_variance), residual, variance, value, converged
    )


def _numbers(model: GarchInMean) -> tuple[float, ...]:
    return tuple(float(number) for number in astuple(model))


@kernel
def _filter(y: np.ndarray, parts: float, model: tuple[float, ...], course: np.ndarray) -> float:
    """The UD filter of (intercept, slope), with U = [[1, u], [0, 1]] and D = diag(d0, d1).

    For two states, Gram-Schmidt comes down to a few scalars. `parts` is 1 for real samples and 2
    for complex ones. `course` takes the results, unless it has no rows.
    """
    k, alpha, beta, in_mean, drift0, drift1, first_slope, d0, d1, h = model
    q0, q1 = drift0 * drift0, drift1 * drift1
    intercept, slope, u = 0j, first_slope + 0j, 0j
    previous = np.nan + 0j
    total = 0.0
    for r in range(len(y)):
        e = y[r] - intercept - slope * previous - in_mean * h
        squared = e.real**2 + e.imag**2
        if np.isnan(squared):
            squared = h
        else:
            f = u + previous
            partial = h + d0
            s = partial + d1 * (f.real**2 + f.imag**2)
            gain, inverse = d1 * f.conjugate(), 1 / s
            intercept += (d0 + u * gain) * (e * inverse)
            slope += gain * (e * inverse)
            u -= f * (d0 / partial)
            d0, d1 = d0 * h / partial, d1 * partial * inverse
            total -= 0.5 * parts * (np.log(2 * np.pi / parts * s) + squared * inverse)
        if len(course):
            course[r, 0], course[r, 1], course[r, 2] = intercept, slope, e
            course[r, 3], course[r, 4] = d1, h
        kept = d1 / (d1 + q1) if q1 > 0 else 1.0
        d0 += q0 + (u.real**2 + u.imag**2) * q1 * kept
        u, d1 = u * kept, d1 + q1
        h = k + alpha * h + beta * squared
        previous = y[r]
    return total
