"""Checks on the series that users pass in."""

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
