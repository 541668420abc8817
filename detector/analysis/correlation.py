"""Correlation from pulse to pulse and from cell to cell, and the lag at which it has gone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.stats import rankdata

# I/Q correlation below this counts as none: power then correlates by its square, 4 %.
DECORRELATED = 0.2
# With fewer pulses than this a cell's own mean and level cannot be told from its fluctuation.
MIN_PULSES_FOR_LEVEL = 32
_MAX_LAG = 1024
# Texture is read this many times further out than the lag being judged.
_TEXTURE_REACH = 3


@dataclass(frozen=True, slots=True)
class Correlation:
    """Correlation at lags 0, 1, 2, ... along one axis.

    `power` is the rank correlation of power, and `speckle` the part that decimation or guard cells
    must clear: the magnitude of the I/Q correlation or, without I/Q, an estimate of it. `lag` is
    the first at which the speckle has gone; unless `resolved`, the data ended sooner and `lag` is
    a lower bound.
    """

    power: np.ndarray
    speckle: np.ndarray
    lag: int
    resolved: bool


def autocorrelation(columns: np.ndarray, max_lag: int) -> np.ndarray:
    """The pooled autocorrelation down zero-mean columns; pairs with a NaN are left out."""
    size = fft.next_fast_len(len(columns) + max_lag)

    def lagged_sums(values: np.ndarray) -> np.ndarray:
        spectrum = np.sum(np.abs(fft.fft(values, size, axis=0)) ** 2, axis=1)
        return fft.ifft(spectrum)[: max_lag + 1]

    known = np.isfinite(columns)
    pairs = np.rint(lagged_sums(known).real)
    with np.errstate(invalid="ignore"):
        products = lagged_sums(np.where(known, columns, 0)) / np.where(pairs > 0, pairs, np.nan)
        return products / products[0].real


def slow_time_correlation(pulses: np.ndarray) -> Correlation | None:
    """Correlation between pulses, whose `lag` is the decimation; None with too few pulses."""
    return _correlation(pulses, axis=0) if len(pulses) >= MIN_PULSES_FOR_LEVEL else None


def range_correlation(pulses: np.ndarray) -> Correlation | None:
    """Correlation between cells, whose `lag` less one is the guard; None with too few cells."""
    return _correlation(pulses, axis=1) if pulses.shape[1] >= 4 else None


def standardised(values: np.ndarray) -> np.ndarray:
    """Each cell's fluctuation at unit variance, so that no cell or fixed echo outweighs the rest.

    A cell that never changes becomes NaN.
    """
    masked = np.ma.masked_invalid(values)
    axis = 0 if len(values) >= MIN_PULSES_FOR_LEVEL else None
    centred = masked - masked.mean(axis=axis)
    spread, size = (np.ma.mean(np.abs(part) ** 2, axis=axis) for part in (centred, masked))
    return (centred / np.ma.sqrt(np.ma.masked_where(spread <= 1e-24 * size, spread))).filled(np.nan)


def _correlation(pulses: np.ndarray, axis: int) -> Correlation | None:
    coherent = np.iscomplexobj(pulses)
    length = pulses.shape[axis]
    judged = min(length // 2 if coherent else (length - 1) // _TEXTURE_REACH, _MAX_LAG)
    # Ranks, because one spike or streak of interference would decide a correlation of raw power.
    ranks = rankdata(
        np.abs(pulses), axis=0 if len(pulses) >= MIN_PULSES_FOR_LEVEL else None, nan_policy="omit"
    ).reshape(pulses.shape)
    ranks = np.moveaxis(standardised(ranks), axis, 0)
    power = autocorrelation(ranks, judged if coherent else judged * _TEXTURE_REACH).real
    if coherent:
        speckle = np.abs(autocorrelation(np.moveaxis(standardised(pulses), axis, 0), judged))
    else:
        # The slow texture holds the correlation of power up long after the speckle has gone.
        # It is what the trackers should follow, so only the excess over it counts.
        texture = np.clip(power[::_TEXTURE_REACH], 0, 1 - 1e-9)
        speckle = np.sqrt(np.clip((power[: judged + 1] - texture) / (1 - texture), 0, 1))
        speckle[0] = 1
    if not np.isfinite(speckle[1:]).any():
        return None
    noise = 2 / np.sqrt(max(np.isfinite(ranks).sum(), 1))
    low = speckle < max(DECORRELATED, noise if coherent else np.sqrt(noise))
    if not coherent:
        # Texture that itself decays can hold the estimate just over the bar: stop at its floor.
        low[:-1] |= (speckle[:-1] < 1.5 * DECORRELATED) & (np.diff(speckle) >= 0)
    gone = np.flatnonzero(low[1:])
    lag = int(gone[0]) + 1 if len(gone) else judged
    return Correlation(power[: judged + 1], speckle, lag, resolved=len(gone) > 0)
