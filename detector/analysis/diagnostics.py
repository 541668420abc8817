"""Checks of whether a stream needs a variance model, and whether a filter has captured it."""

import numpy as np
from scipy.stats import chi2

from ingest.errors import InputError


def linear_residuals(samples: np.ndarray, order: int) -> np.ndarray:
    """What the least-squares AR(`order`) model, with a constant, leaves of a real or I/Q stream."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, order + 1)
    past, present = np.column_stack([np.ones(len(windows)), windows[:, :-1]]), windows[:, -1]
    return present - past @ np.linalg.lstsq(past, present)[0]


def mcleod_li(squared_residuals: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The McLeod-Li statistic Q and its p-value, for 1 to `lags` lags.

    Q(n) = T (T + 2) sum_{i <= n} rho_i^2 / (T - i), with rho the autocorrelation of the T squared
    residuals, is chi-squared with n degrees of freedom if their variance has no memory.
    """
    count = len(squared_residuals)
    if not 0 < lags < count:
        raise InputError(f"the McLeod-Li test cannot use {lags} lags of {count} samples")
    if not np.isfinite(squared_residuals).all() or np.ptp(squared_residuals) == 0:
        raise InputError("the McLeod-Li test needs finite samples that vary")
    centred = squared_residuals / np.max(squared_residuals)
    centred -= centred.mean()
    lag = np.arange(1, lags + 1)
    rho = np.array([centred[:-i] @ centred[i:] for i in lag]) / (centred @ centred)
    statistic = count * (count + 2.0) * np.cumsum(rho**2 / (count - lag))
    return statistic, chi2.sf(statistic, lag)


def running_mean(values: np.ndarray) -> np.ndarray:
    """(1 / r) sum_{i <= r} values[i] at every r, skipping NaN.

    Of power, or of a conditional variance, this is the running unconditional variance.
    """
    with np.errstate(invalid="ignore"):
        return np.nancumsum(values) / np.cumsum(~np.isnan(values))


def innovation_autocorrelation(
    innovations: np.ndarray, lag: int = 1, window: int = 100
) -> np.ndarray:
    """sum e[i] e[i+lag] / sqrt(sum e[i]^2 sum e[i+lag]^2), over i from r to r + window - 1.

    There is one value for each r that has a whole window; NaN innovations count as zero.
    """
    if lag < 1 or window < 2 or len(innovations) < lag + window:
        raise InputError(
            f"{len(innovations)} innovations cannot fill a window of {window} at lag {lag}"
        )
    errors = np.nan_to_num(innovations)
    early, late = errors[:-lag], errors[lag:]
    # Direct sums: differences of a running sum would lose the calm windows that follow a spike.
    cross, first, second = (
        np.convolve(product, np.ones(window), "valid")
        for product in (early * late, early**2, late**2)
    )
    with np.errstate(invalid="ignore"):
        return cross / (np.sqrt(first) * np.sqrt(second))
