"""Batch quasi-maximum-likelihood estimation of the GARCH(1,1) coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.likelihood import GARCH_BOUNDS, garch_coefficients, maximise_garch
from ingest.compiled import kernel
from ingest.errors import InputError

MIN_SAMPLES = 10


@dataclass(frozen=True, slots=True)
class QmleFit:
    """The fit of `variance[r] = k + alpha * variance[r-1] + beta * power[r-1]`.

    `coefficients` and `standard_errors` are (k, alpha, beta), k in the unit of power. The errors
    are the sandwich ones, which hold whatever the law of the samples, and are infinite where the
    data do not determine the coefficients. They are only a guide if the fit is `on_boundary`:
    alpha or beta is 0, or their sum is 1.

    `variance` is the conditional variance of every sample, shaped as the input (series of unequal
    length are joined). `log_likelihood` is `-sum(log(variance) + power / variance)` over the
    `n_samples` finite samples.
    """

    coefficients: np.ndarray
    standard_errors: np.ndarray
    variance: np.ndarray
    log_likelihood: float
    n_samples: int
    converged: bool
    on_boundary: bool


def fit_qmle(power: ArrayLike | Sequence[ArrayLike], *, guard_cells: int = 0) -> QmleFit:
    """Fit GARCH(1,1) to linear power, or to the squared magnitude of complex samples.

    `power` is one series, or many that share their coefficients: the rows of a 2-D array, or a
    list of series of any lengths. Square a real-valued signal first. NaN and infinite samples are
    gaps, which the recursion crosses on its own forecast. With `guard_cells`, beta multiplies
    `power[r-1-guard_cells]`, as it does in a detector that runs along range.
    """
    if not isinstance(guard_cells, int | np.integer) or guard_cells < 0:
        raise InputError(f"guard_cells must be a whole number from 0, not {guard_cells!r}")
    return _fit(*_joined(power), int(guard_cells))


def fit_growing(power: ArrayLike | Sequence[ArrayLike], sizes: Sequence[int]) -> list[QmleFit]:
    """One fit for each of `sizes`, to that many samples from the start, series after series."""
    samples, edges, _ = _joined(power)
    fits = []
    for size in sizes:
        if not 0 < size <= len(samples):
            raise InputError(f"a window of {size} does not fit in {len(samples)} samples")
        fits.append(_fit(samples[:size], np.append(edges[edges < size], size), (size,), 0))
    return fits


def _joined(
    power: ArrayLike | Sequence[ArrayLike],
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """All samples end to end, the index at which each series starts or ends, and their shape."""
    if isinstance(power, list | tuple) and len({np.shape(series) for series in power}) > 1:
        if any(np.ndim(series) != 1 for series in power):
            raise InputError("each series in a list must be one-dimensional")
        samples, lengths = np.concatenate(power), [len(series) for series in power]
    else:
        samples = np.asarray(power)
        if samples.ndim not in (1, 2):
            raise InputError(f"power must be one series or rows of series, not {samples.shape}")
        lengths = [samples.shape[-1]] * len(np.atleast_2d(samples))
    if samples.dtype.kind not in "iufc":
        raise InputError(f"power must be numbers, not {samples.dtype}")
    if samples.dtype.kind == "c":
        samples = np.abs(samples.astype(np.complex128)) ** 2
    flat = np.where(np.isfinite(samples), samples, np.nan).astype(np.float64).ravel()
    if (flat < 0).any():
        raise InputError("power cannot be negative: square a real signal, and convert decibels")
    return flat, np.unique(np.cumsum([0, *lengths])), samples.shape


def _fit(samples: np.ndarray, edges: np.ndarray, shape: tuple[int, ...], guard: int) -> QmleFit:
    n_samples = int(np.isfinite(samples).sum())
    if n_samples < MIN_SAMPLES:
        raise InputError(f"a GARCH fit needs {MIN_SAMPLES} finite samples or more, not {n_samples}")
    if np.diff(edges).max() < 2:
        raise InputError("every series is one sample long: series are rows, so transpose the array")
    peak = np.nanmax(samples)
    if peak == 0:
        raise InputError("every sample is zero: there is no variance to fit")
    level = peak * np.nanmean(samples / peak)
    power = samples / level
    before = _level_before(power, edges)
    variance = np.empty_like(power)

    def mean_log_likelihood(point: np.ndarray) -> tuple[float, np.ndarray]:
        _, persistence, share = point
        coefficients = garch_coefficients(point)
        value, gradient, _, _ = _cost(coefficients, power, edges, guard, before, variance, False)
        by_k, by_alpha, by_beta = gradient
        slope = (
            by_k * coefficients[0],
            by_alpha * (1 - share) + by_beta * share,
            (by_beta - by_alpha) * persistence,
        )
        return -value / n_samples, -np.array(slope) / n_samples

    best = maximise_garch(mean_log_likelihood, power, with_score=True).parameters
    lowest, highest = np.array(GARCH_BOUNDS, dtype=float).T
    uphill = np.clip(best + mean_log_likelihood(best)[1], lowest, highest) - best
    coefficients = garch_coefficients(best)
    value, _, hessian, scatter = _cost(coefficients, power, edges, guard, before, variance, True)
    unit = np.array([level, 1.0, 1.0])
    return QmleFit(
        coefficients=coefficients * unit,
        standard_errors=_sandwich_errors(hessian, scatter) * unit,
        variance=(variance * level).reshape(shape),
        log_likelihood=-(value + n_samples * math.log(level)),
        n_samples=n_samples,
        converged=bool(np.abs(uphill).max() < 1e-3),
        on_boundary=bool(coefficients[1:].min() == 0 or best[1] >= highest[1]),
    )


def _level_before(power: np.ndarray, edges: np.ndarray) -> float:
    """The power and variance assumed before each series: a mean that favours the first samples.

    It is pooled over the series, because a short one would otherwise be told its own future.
    """
    position = np.arange(len(power)) - np.repeat(edges[:-1], np.diff(edges))
    early = (position < 75) & np.isfinite(power)
    return float(np.average(power[early], weights=0.94 ** position[early])) if early.any() else 1.0


def _sandwich_errors(hessian: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The roots of the diagonal of H^-1 S H^-1."""
    size = np.sqrt(np.abs(np.diag(hessian)))
    if not (size > 0).all() or np.linalg.cond(hessian / np.outer(size, size)) > 1e12:
        return np.full(3, np.inf)
    inverse = np.linalg.inv(hessian)
    return np.sqrt(np.abs(np.diag(inverse @ scatter @ inverse)))


@kernel
def _cost(
    coefficients: np.ndarray,
    power: np.ndarray,
    edges: np.ndarray,
    guard: int,
    before: float,
    variance: np.ndarray,
    curvature: bool,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """sum(log v + power / v), its gradient and, with `curvature`, its Hessian and score scatter.

    Writes v into `variance`. Its derivative obeys dv[r] = (1, v[r-1], power[r-1]) + alpha dv[r-1];
    after a gap v[r-1] stands in for the power, so that alpha + beta carries dv.
    """
    k, alpha, beta = coefficients[0], coefficients[1], coefficients[2]
    total = 0.0
    gradient, hessian, scatter = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    second = np.zeros((3, 3))
    for series in range(len(edges) - 1):
        v, dv = before, (0.0, 0.0, 0.0)
        second[:] = 0.0
        for r in range(edges[series], edges[series + 1]):
            last, gap = power[r - 1 - guard] if r - guard > edges[series] else before, 0.0
            if math.isnan(last):
                last, gap = v, 1.0
            carry = alpha + gap * beta
            if curvature:
                d_carry = (0.0, 1.0, gap)
                for i in range(3):
                    for j in range(3):
                        second[i, j] *= carry
                        second[i, j] += d_carry[i] * dv[j] + d_carry[j] * dv[i]
            dv = (1.0 + carry * dv[0], v + carry * dv[1], last + carry * dv[2])
            v = k + alpha * v + beta * last
            variance[r] = v
            if math.isnan(power[r]):
                continue
            ratio = power[r] / v
            slope = (1.0 - ratio) / v
            total += math.log(v) + ratio
            for i in range(3):
                gradient[i] += slope * dv[i]
            if curvature:
                bend = (2.0 * ratio - 1.0) / (v * v)
                for i in range(3):
                    for j in range(3):
                        hessian[i, j] += bend * dv[i] * dv[j] + slope * second[i, j]
                        scatter[i, j] += slope * slope * dv[i] * dv[j]
    return total, gradient, hessian, scatter
