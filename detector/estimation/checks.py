"""Checks on the series and matrices that users pass in."""

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.results import Array
from ingest.errors import InputError

MIN_SAMPLES = 32


def as_series(values: ArrayLike, name: str) -> np.ndarray:
    """One series in double precision, with NaN for each sample that is not finite."""
    series = np.asarray(values)
    if series.ndim != 1 or series.dtype.kind not in "iufc":
        raise InputError(
            f"{name} must be one series of numbers, not {series.dtype} of shape {series.shape}"
        )
    finite = np.isfinite(series)
    if finite.sum() < MIN_SAMPLES:
        raise InputError(f"{name} needs at least {MIN_SAMPLES} finite samples, not {finite.sum()}")
    if np.all(series[finite] == series[finite][0]):
        raise InputError(f"{name} is constant: there is nothing to fit")
    return np.where(finite, series.astype(np.result_type(series, np.float64)), np.nan)


def as_real_series(values: ArrayLike, name: str) -> Array:
    series = as_series(values, name)
    if np.iscomplexobj(series):
        raise InputError(f"{name} must be real, not complex")
    return series


def as_power(values: ArrayLike) -> Array:
    """Linear power, from itself or from I/Q."""
    series = as_series(values, "power")
    if np.iscomplexobj(series):
        return series.real**2 + series.imag**2
    if np.any(series < 0):
        raise InputError("power has negative samples: pass linear power, not dB")
    return series


def as_times(values: ArrayLike, count: int) -> Array:
    times = np.asarray(values)
    if times.shape != (count,) or times.dtype.kind not in "iuf":
        raise InputError(f"times must be {count} real numbers, one for each observation")
    times = times.astype(float)
    if not np.isfinite(times).all() or np.any(np.diff(times) <= 0):
        raise InputError("times must be finite and increasing")
    return times


def as_matrix(values: ArrayLike | None, shape: tuple[int, int], name: str) -> np.ndarray:
    """None stands for zeros. Complex entries pass, since derivatives are taken with them."""
    matrix = np.zeros(shape) if values is None else np.atleast_2d(values)
    if matrix.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {matrix.shape}")
    if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
        raise InputError(f"{name} must hold finite numbers")
    return matrix.astype(np.result_type(matrix, np.float64))


def as_covariance(values: ArrayLike, size: int, name: str) -> np.ndarray:
    matrix = as_matrix(values, (size, size), name)
    slack = 1e-10 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix.real)[0] < -slack:
        raise InputError(f"{name} must be symmetric and positive semi-definite")
    return matrix
